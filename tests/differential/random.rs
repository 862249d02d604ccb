//! Random programs. The build script and the test make the same ones from one seed.

use fastrand::Rng;

use crate::ast::{Applied, PARAMETER, Pattern, Program, ROLL, Range, Rule, Term, Value};

#[derive(Clone, Copy, PartialEq)]
enum Sort {
    QueryFreeNumber,
    Number,
    Query,
    Guard,
}

struct Generator {
    random: Rng,
    variables: Vec<(String, Sort)>,
    names_used: usize,
    /// Whether each `derived` symbol so far may hold a query.
    derived: Vec<bool>,
    rules: usize,
    /// The variables of the loops around, once `main` is being written.
    loops: Option<Vec<Term>>,
    places: i64,
    choices: usize,
    /// Whether the program may have sums and sequences.
    has_changes: bool,
}

pub fn program(seed: u64) -> Program {
    let variables = vec![(PARAMETER.into(), Sort::Number)];
    let mut generator = Generator {
        random: Rng::with_seed(seed),
        variables,
        names_used: 0,
        derived: Vec::new(),
        rules: 0,
        loops: None,
        places: 0,
        choices: 0,
        has_changes: seed % 2 == 1,
    };
    let (mut derived, mut rules) = (Vec::new(), Vec::new());
    for index in 0..4 {
        let asks = generator.random.bool();
        // Only `number` and `guard` call these, and they pass a query only if the symbol may hold one.
        generator.variables[0].1 = if asks { Sort::Number } else { Sort::QueryFreeNumber };
        derived.push(if index % 2 == 0 {
            generator.number(2, asks)
        } else {
            generator.guard(1, asks)
        });
        generator.derived.push(asks);
    }
    generator.variables[0].1 = Sort::Number;
    for _ in 0..2 {
        rules.push(generator.block(1));
        generator.rules += 1;
    }
    generator.variables.clear();
    let invariant = if generator.random.u8(..4) == 0 {
        generator.guard(1, false)
    } else {
        Term::Literal(Value::Bool(true))
    };
    // Short programs get the machine's small inline history.
    let depth = generator.random.u32(1..=2);
    generator.loops = Some(Vec::new());
    let main = generator.block(depth);
    Program {
        derived,
        rules,
        main,
        invariant,
        has_places: generator.places > 0,
        has_changes: generator.has_changes,
    }
}

impl Generator {
    fn pick<const N: usize>(&mut self, weights: [u32; N]) -> usize {
        let mut left = self.random.u32(..weights.iter().sum::<u32>());
        weights
            .iter()
            .position(|weight| left.checked_sub(*weight).map(|rest| left = rest).is_none())
            .unwrap()
    }

    fn one_of<T: Copy>(&mut self, items: &[T]) -> T {
        items[self.random.usize(..items.len())]
    }

    fn variable(&mut self, sorts: &[Sort]) -> Option<Term> {
        let fitting: Vec<_> =
            self.variables.iter().filter(|(_, sort)| sorts.contains(sort)).collect();
        self.random.choice(fitting).map(|(name, _)| Term::Variable(name.clone()))
    }

    fn binding<T>(&mut self, sort: Sort, inside: impl FnOnce(&mut Self) -> T) -> (String, T) {
        self.names_used += 1;
        let name = format!("v{}", self.names_used);
        self.variables.push((name.clone(), sort));
        let result = inside(self);
        self.variables.pop();
        (name, result)
    }

    fn optional(&mut self, depth: u32, asks: bool) -> Applied {
        match self.one_of(&["r", "s", "l", "m"]) {
            table @ ("l" | "m") => (table, vec![self.number(depth.saturating_sub(1), asks)]),
            name => (name, Vec::new()),
        }
    }

    fn place(&mut self) -> Option<Vec<Term>> {
        let loops = self.loops.clone()?;
        self.places += 1;
        Some([Term::Literal(Value::Int(self.places))].into_iter().chain(loops).collect())
    }

    fn ask(&mut self, depth: u32) -> Term {
        if let Some(query) = self.variable(&[Sort::Query]).filter(|_| self.random.bool()) {
            return query;
        }
        if let Some(place) = (self.random.u8(..8) == 0).then(|| self.place()).flatten() {
            return Term::Ask((ROLL, place), self.random.bool().then(|| self.optional(1, false)));
        }
        let (name, arity) =
            self.one_of(&[("a", 0), ("b", 0), ("g", 1), ("g", 1), ("twin", 1), ("h", 2)]);
        let asks = depth > 0;
        let arguments = (0..arity).map(|_| self.number(depth.saturating_sub(1), asks)).collect();
        Term::Ask((name, arguments), self.random.bool().then(|| self.optional(1, false)))
    }

    fn derived(&mut self, parity: usize, depth: u32, asks: bool) -> Option<Term> {
        let usable =
            (parity..self.derived.len()).step_by(2).filter(|index| asks || !self.derived[*index]);
        let index = self.random.choice(usable.collect::<Vec<_>>())?;
        Some(Term::Derived(index, self.number(depth - 1, self.derived[index]).into()))
    }

    fn number(&mut self, depth: u32, asks: bool) -> Term {
        let deep = u32::from(depth > 0);
        let sorts: &[_] = if asks {
            &[Sort::QueryFreeNumber, Sort::Number, Sort::Query]
        } else {
            &[Sort::QueryFreeNumber]
        };
        let term = match self.pick([
            20,
            20,
            40,
            35 * u32::from(asks),
            25 * deep,
            10 * deep,
            10 * deep,
            10 * deep,
            1,
        ]) {
            0 => None,
            1 => Some(Term::Read((self.one_of(&["x", "y"]), Vec::new()))),
            2 => self.variable(sorts),
            3 => Some(self.ask(depth)),
            4 => {
                let operator = self.one_of(&["+", "+", "+", "+", "-", "-", "*", "*", "/", "%"]);
                Some(Term::Strict(
                    operator,
                    [self.number(depth - 1, asks), self.number(depth - 1, asks)].into(),
                ))
            }
            5 => Some(Term::Read((
                self.one_of(&["f", "f", "f", "d", "d", "e"]),
                vec![self.number(depth - 1, asks)],
            ))),
            6 => self.derived(0, depth, asks),
            7 => Some(Term::If(
                [self.guard(0, asks), self.number(depth - 1, asks), self.number(depth - 1, asks)]
                    .into(),
            )),
            _ => Some(Term::Unwrap(Term::Read(self.optional(depth, asks)).into())),
        };
        term.unwrap_or_else(|| Term::Literal(Value::Int(self.random.i64(0..3))))
    }

    fn boolean(&mut self, depth: u32, asks: bool) -> Term {
        let comparison = self.one_of(&["==", "!=", "<"]);
        match self.pick([6, 2, 1, u32::from(asks), depth]) {
            0 => Term::Strict(
                comparison,
                [self.number(depth, asks), self.number(depth, asks)].into(),
            ),
            1 => {
                let other = if self.random.bool() {
                    Term::Literal(Value::Undef)
                } else {
                    self.number(0, asks)
                };
                let mut sides = [Term::Read(self.optional(depth, asks)), other];
                self.random.shuffle(&mut sides);
                Term::Strict(self.one_of(&["==", "!="]), sides.into())
            }
            2 => Term::Read(("flag", Vec::new())),
            3 => Term::Ask(("p", Vec::new()), None),
            _ => Term::Strict(
                self.one_of(&["&", "|"]),
                [self.boolean(depth - 1, asks), self.boolean(depth - 1, asks)].into(),
            ),
        }
    }

    fn range<T>(&mut self, inside: impl FnOnce(&mut Self) -> T) -> (Range, T) {
        let three = Term::Literal(Value::Int(3));
        let end = match self.random.u8(..4) {
            0 => Term::Strict("%", [self.number(1, false), three].into()),
            _ => Term::Literal(Value::Int(self.one_of(&[0, 1, 2, 2, 3, 3, 3]))),
        };
        let (variable, inside) = self.binding(Sort::QueryFreeNumber, |this| {
            let variable = Term::Variable(format!("v{}", this.names_used));
            this.loops.iter_mut().for_each(|loops| loops.push(variable.clone()));
            let inside = inside(this);
            this.loops.iter_mut().for_each(|loops| _ = loops.pop());
            inside
        });
        (Range { variable, end }, inside)
    }

    fn vote(&mut self, depth: u32) -> Term {
        if self.random.bool() {
            return Term::Kleene(
                self.random.bool(),
                [(); 2].map(|()| self.guard(depth, true)).into(),
            );
        }
        let (range, body) = self.range(|this| this.guard(depth, true));
        Term::Quorum(self.one_of(&[None, Some(1), Some(2)]), range.into(), body.into())
    }

    fn guard(&mut self, depth: u32, asks: bool) -> Term {
        let (deep, interactive) = (u32::from(depth > 0), u32::from(asks));
        let guard = match self.pick([
            3,
            3 * interactive,
            3 * interactive,
            4 * deep,
            deep,
            3 * deep,
            deep,
        ]) {
            0 => None,
            1 => self.variable(&[Sort::Guard]),
            2 => {
                let sides = [(); 2].map(|()| match self.random.u8(..6) {
                    0 => self.number(1, true),
                    1 | 2 if depth > 0 => self.vote(depth - 1),
                    _ => self.ask(1),
                });
                Some(Term::Timing(
                    self.one_of(&["before", "no_later", "after", "no_earlier", "simultaneous"]),
                    sides.into(),
                ))
            }
            3 => Some(Term::Kleene(
                self.random.bool(),
                [self.guard(depth - 1, asks), self.guard(depth - 1, asks)].into(),
            )),
            4 => Some(Term::Not(self.guard(depth - 1, asks).into())),
            5 => {
                let threshold = self.one_of(&[None, Some(0), Some(1), Some(1), Some(2), Some(2)]);
                let (range, body) = self.range(|this| this.guard(depth - 1, asks));
                Some(Term::Quorum(threshold, range.into(), body.into()))
            }
            _ => self.derived(1, depth, asks),
        };
        guard.unwrap_or_else(|| self.boolean(1, asks))
    }

    fn update(&mut self) -> Rule {
        match self.pick([30, 30, 12, 10, 30 * u32::from(self.has_changes), 1]) {
            0 => Rule::Update((self.one_of(&["x", "y"]), Vec::new()), self.number(1, true)),
            1 => Rule::Update(
                (self.one_of(&["f", "f", "f", "d", "d", "e"]), vec![self.number(1, true)]),
                self.number(1, true),
            ),
            2 => {
                let value = if self.random.bool() {
                    Term::Literal(Value::Undef)
                } else {
                    self.number(1, true)
                };
                Rule::Update(self.optional(1, true), value)
            }
            3 => Rule::Update(
                ("flag", Vec::new()),
                if self.random.bool() {
                    self.boolean(1, true)
                } else {
                    let asks = self.random.bool();
                    self.guard(2, asks)
                },
            ),
            4 => {
                let name = self.one_of(&["x", "y", "f", "d", "e"]);
                let key = (!["x", "y"].contains(&name)).then(|| self.number(0, true));
                Rule::Sum((name, key.into_iter().collect()), self.number(1, true))
            }
            _ => Rule::Update(("halt", Vec::new()), Term::Literal(Value::Bool(true))),
        }
    }

    fn matching(&mut self, depth: u32) -> Rule {
        let is_optional = self.random.bool();
        let term =
            if is_optional { Term::Read(self.optional(1, true)) } else { self.number(1, true) };
        let (name, (guard, body)) = self.binding(Sort::QueryFreeNumber, |this| {
            (this.random.bool().then(|| this.guard(1, true)), this.block(depth))
        });
        let mut arms = vec![(
            if is_optional { Pattern::Some(name) } else { Pattern::Bind(name) },
            guard,
            body,
        )];
        if !is_optional {
            arms.insert(
                0,
                (
                    Pattern::OneOf(vec![0, 2]),
                    self.random.bool().then(|| self.guard(0, true)),
                    self.block(depth),
                ),
            );
        }
        arms.push((Pattern::Any, None, self.block(depth)));
        Rule::Match(term, arms)
    }

    /// Only a few, since the test tries every combination of their candidates.
    fn choice(&mut self, depth: u32) -> Option<Rule> {
        self.loops.as_ref().filter(|loops| loops.len() + self.choices < 2)?;
        self.choices += 1;
        let place = ("choice", self.place()?);
        let (range, (guard, body)) = self.range(|this| {
            let asks = this.random.bool();
            let guard = this.random.bool().then(|| this.guard(1, asks));
            // One instance runs, and its queries can go out before anything shows which.
            let variable = this.loops.as_mut().and_then(Vec::pop);
            let body = this.block(depth);
            this.loops.iter_mut().for_each(|loops| loops.extend(variable.clone()));
            (guard, body)
        });
        let otherwise = if self.random.bool() { self.block(0) } else { Rule::Block(Vec::new()) };
        Some(Rule::Choose(place, range, guard, [body, otherwise].into()))
    }

    /// It uses no name from outside, which would stand for its value in the old state.
    fn seq(&mut self, depth: u32) -> Rule {
        let outer = (std::mem::take(&mut self.variables), self.loops.take());
        let statements = (0..self.random.u8(2..=3)).map(|_| self.statement(depth)).collect();
        (self.variables, self.loops) = outer;
        Rule::Seq(statements)
    }

    fn statement(&mut self, depth: u32) -> Rule {
        match self.pick([6, 1, 2, 2 * depth]) {
            0 => self.update(),
            1 => Rule::Issue(self.ask(1)),
            2 => Rule::Par(self.block(depth).into()),
            _ => Rule::If(
                self.guard(1, true),
                [(); 2]
                    .map(|()| Rule::Block(vec![self.statement(depth - 1), self.statement(0)]))
                    .into(),
            ),
        }
    }

    fn rule(&mut self, depth: u32) -> Rule {
        let deep = u32::from(depth > 0);
        match self.pick([
            70,
            20,
            1,
            8 * self.rules as u32,
            70 * deep,
            50 * deep,
            25 * deep,
            25 * deep,
            40 * deep,
            70 * deep * u32::from(self.has_changes),
        ]) {
            0 => self.update(),
            1 => Rule::Issue(self.ask(1)),
            2 => Rule::Fail,
            3 => Rule::Call(self.random.usize(..self.rules), self.number(1, true)),
            4 => {
                let otherwise =
                    if self.random.bool() { self.rule(depth - 1) } else { Rule::Block(Vec::new()) };
                Rule::If(self.guard(2, true), [self.block(depth - 1), otherwise].into())
            }
            5 => {
                let sort =
                    self.one_of(&[Sort::QueryFreeNumber, Sort::Number, Sort::Query, Sort::Guard]);
                let term = match sort {
                    Sort::Query => self.ask(1),
                    Sort::Guard => self.guard(1, true),
                    _ => self.number(2, sort == Sort::Number),
                };
                let (name, rest) = self.binding(sort, |this| {
                    Rule::Block(vec![this.rule(depth), this.rule(depth - 1)])
                });
                Rule::Let(name, term, rest.into())
            }
            6 => {
                let (range, body) = self.range(|this| this.block(depth - 1));
                Rule::Forall(range, body.into())
            }
            7 => self.matching(depth - 1),
            8 => self.choice(depth - 1).unwrap_or_else(|| self.update()),
            _ => self.seq(depth - 1),
        }
    }

    fn block(&mut self, depth: u32) -> Rule {
        Rule::Block((0..self.random.u8(1..=2)).map(|_| self.rule(depth)).collect())
    }
}
