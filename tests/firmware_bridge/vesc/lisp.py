"""Enough of a Lisp to run the stop script's text. It shows nothing of LispBM itself."""

import math
import operator
import re


def parse(text):
    lists = [[]]
    for token in re.findall(r"[()]|[^\s()]+", text):
        if token == "(":
            lists.append([])
        elif token == ")":
            lists[-2].append(lists.pop())
        else:
            lists[-1].append(
                float(token)
                if re.fullmatch(r"\d+\.\d+", token)
                else int(token)
                if token.isdigit()
                else token
            )
    (forms,) = lists
    return forms


class Machine:
    """Two threads, as generators. A call in the last place of a function takes no stack."""

    def __init__(self, text):
        self.now_s, self.servo, self.brake_a, self.sent = 0.0, None, None, []
        self._mail, self._events, self._handler = [], set(), None
        self._names = {
            "nil": None,
            "+": lambda *terms: sum(terms),
            "*": lambda *factors: math.prod(factors),
            "-": operator.sub,
            "/": operator.truediv,
            "<": operator.lt,
            ">": operator.gt,
            "to-i": int,
            "bufget-u8": operator.getitem,
            "systime": lambda: self.now_s,
            "secs-since": lambda then_s: self.now_s - then_s,
            "set-servo": lambda position: setattr(self, "servo", position),
            "set-brake": lambda current_a: setattr(self, "brake_a", current_a),
            "send-data": self.sent.append,
            "spawn": lambda stack, function: self._start([[function]]),
            "event-register-handler": lambda thread: setattr(self, "_handler", thread),
            "event-enable": self._events.add,
        }
        self._threads = []
        self._start(parse(text))

    def run(self, now_s, data=None):
        self.now_s, self.brake_a = now_s, None
        if data and self._handler and "event-data-rx" in self._events:
            self._mail.append(data)
        for thread in reversed(self._threads):
            next(thread)

    def _start(self, forms):
        self._threads.append(thread := self._value(["progn", *forms], {}))
        return thread

    def _value(self, form, local):
        while True:
            match form:
                case str() if form.startswith("'"):
                    return form[1:]
                case str():
                    return local[form] if form in local else self._names[form]
                case ["def", name, value]:
                    self._names[name] = yield from self._value(value, local)
                    return True
                case ["lambda", parameters, body]:
                    return {"parameters": parameters, "body": body}
                case ["if", test, then, otherwise]:
                    form = then if (yield from self._value(test, local)) else otherwise
                case ["and", first, second]:
                    form = ["if", first, second, "nil"]
                case ["progn", *forms, form]:
                    for each in forms:
                        yield from self._value(each, local)
                case ["let", [[name, value]], form]:
                    local = local | {name: (yield from self._value(value, local))}
                case ["recv", [["event-data-rx", ".", ["?", name]], form], ["_", "nil"]]:
                    while not self._mail:
                        yield
                    local = local | {name: self._mail.pop(0)}
                case ["yield", microseconds]:
                    until_s = self.now_s + microseconds / 1e6
                    while self.now_s < until_s - 1e-9:
                        yield
                    return True
                case list():
                    values = []
                    for each in form:
                        values.append((yield from self._value(each, local)))
                    function, *arguments = values
                    if callable(function):
                        return function(*arguments)
                    form = function["body"]
                    local = dict(zip(function["parameters"], arguments, strict=True))
                case _:
                    return form
