class ErrorSource:
    def __init__(self, solution, engine, options, warnings):
        self.solution = solution

    def __call__(self, count):
        return self.solution

    def state(self):
        return self.solution
