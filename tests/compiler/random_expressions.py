"""Random expressions with `await` in every position. Each one evaluates to an `actors.V`."""

VARIABLES = ["a", "b", "c", "d"]


class Expressions:
    def __init__(self, random, closures):
        self.random = random
        self.closures = closures  # whether the program may have state on the heap
        self.pick = random.choice
        self.readable = list(VARIABLES)
        self.may_await = self.may_assign = True
        self.may_yield = False

    def chance(self, probability):
        return self.random.random() < probability

    def within(self, make, **changes):
        """Generate with other settings."""
        saved = {name: getattr(self, name) for name in changes}
        vars(self).update(changes)
        made = make()
        vars(self).update(saved)
        return made

    def fill(self, template, depth):
        """Replace each § with an expression, ¶ with a condition, and ¤ with an operand of `and` or `or`."""
        makers = {"§": self.value, "¶": self.test, "¤": self.operand}
        return "".join(makers[char](depth) if char in makers else char for char in template)

    def waited(self, text):
        return f"(await P({text}))" if self.may_await and self.chance(0.4) else text

    def operand(self, depth):
        """Whether `(x and y) or z` tests x twice is up to the optimizer, so operands that branch are wrapped."""
        text = self.value(depth)
        return f"F({text})" if any(word in text for word in (" and ", " or ", " if ", " < ")) else text

    def test(self, depth):
        if depth <= 0 or self.chance(0.5):
            return self.operand(depth)
        forms = ["(¶ and ¶)", "(¶ or ¶ or ¶)", "(not ¶)", "(¶ if ¶ else ¶)", "(§ < § > §)", "(§ in §)"]
        return self.fill(self.pick(forms), depth - 1)

    def value(self, depth):
        if depth <= 0 or self.chance(0.25):
            return self.waited(self.pick([*self.readable, f"F({self.random.randrange(100)})"]))
        if self.chance(0.15):
            return self.waited(self.comprehension(depth - 1))
        if self.may_assign and self.chance(0.1):
            return f"({self.pick(VARIABLES)} := {self.value(depth - 1)})"
        if self.closures and self.chance(0.08):
            return self.fill(f"(lambda p=§, *, q=§: {self.inner_value('p', 'q')})(§)", depth - 1)
        if self.chance(0.08):
            return self.string(depth - 1)
        return self.waited(self.fill(self.pick(_FORMS), depth - 1))

    def inner_value(self, *names):
        return self.within(
            lambda: self.value(1), readable=[*self.readable, *names], may_await=False, may_assign=False, may_yield=False
        )

    def string(self, depth):
        parts = ["{ §}", "x{ §!r}", "{ §:{ §}}", "{ §!r:.1{ §!r:.0}}", "{ §:>{ §}y{ §}}"]
        template = "".join(self.pick(parts) for _ in range(self.random.randint(1, 3)))
        return 'F(f"' + self.fill(template, 0) + '", ' + self.value(depth) + ")"

    def comprehension(self, depth):
        name, other = self.pick(["i", "j", "a"]), self.pick(["i", "k"])
        source = self.within(lambda: self.value(depth), may_assign=False)
        lazy = self.chance(0.2)

        def inside():
            clauses = f"{self.loop_word()} {self.pick([name, name, f'({name}, _)'])} in {source}"
            clauses += self.fill(" if ¶", depth) * self.chance(0.3)
            if self.chance(0.25):
                clauses += f" {self.loop_word()} {other} in {self.within(lambda: self.value(0), may_assign=False)}"
                self.readable = [*self.readable, other]
            if lazy:
                return self.fill("F(list(§ ", depth) + clauses + "))"
            forms = ["F([§ @])", "F({§ @})", "F({§: § @})"]
            if self.closures:
                forms += [f"F([g() for g, _ in [(lambda: {self.inner_value()}, §) @]])"]
            return self.fill(self.pick(forms), depth).replace(" @", f" {clauses}")

        may_assign = self.may_assign and name != "a"
        may_await = self.may_await and not lazy
        return self.within(
            inside, readable=[*self.readable, name, name], may_await=may_await, may_assign=may_assign, may_yield=False
        )

    def loop_word(self):
        return "async for" if self.may_await and self.chance(0.2) else "for"

    def target(self, depth):
        if depth <= 0 or self.chance(0.55):
            return self.pick(VARIABLES)
        if self.chance(0.6):
            return self.fill(self.pick(["§.x", "§[§]", "§[§:§]"]), depth - 1)
        form = self.pick(["({}, {})", "[{}, *rest, {}]", "({}, *F().x, {})", "({1}, *F({0}).x)"])
        first = self.value(0) if "{0}" in form else self.target(depth - 1)
        return form.format(first, self.target(depth - 1))


_FORMS = [
    *("(§ + §)", "(-§)", "§.x", "§[§]", "§[§:§:§]", "§[§, :§]", "§[*§, §]"),
    *("§(§)", "§.m(§, §)", "F(§, k=§)", "F(*§, §)", "F(§, *§, *§)", "F(*§, k=§)", "F(k=§, *§)", "F(§, **F(§), k=§)"),
    *("F([§, *§, §])", "F((§, §))", "F({§, §})", "F({§: §, §: §})", "F({§: §, **§, §: §})"),
    *("(¤ and ¤)", "(¤ or ¤)", "(¤ and ¤ and ¤)", "(§ if ¶ else §)", "F(not ¤)"),
    *("(§ < §)", "(§ < § > §)", "(§ < § < § > §)", "F(§ in §)", "F(§ is None, §)"),
]
