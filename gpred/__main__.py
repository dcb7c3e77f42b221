from gpred.cli import main

main()
