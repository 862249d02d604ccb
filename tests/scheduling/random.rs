//! A random program for each seed.

use fastrand::Rng;

use super::ast::{Arm, Expr, Process, Program, SYMBOLS, Source, Statement};

const PROCESSES: usize = 4;

/// The seeds from this one on give [crowds](super::crowds).
pub const FIRST_CROWD: u64 = 1 << 63;

/// The seeds from this one up to those give programs with `async` arms and joins.
pub const FIRST_NESTED: u64 = 1 << 62;

pub fn program(seed: u64) -> Program {
    if seed >= FIRST_CROWD {
        return super::crowds::program(seed);
    }
    let mut writer = Writer {
        rng: Rng::with_seed(seed),
        variables: 0,
        scope: Scope::default(),
        nests: seed >= FIRST_NESTED,
        has_results: seed % 2 == 1,
    };
    let processes = (0..PROCESSES).map(|id| writer.process(id)).collect();
    Program { processes, has_rule_main: writer.rng.u8(..4) == 0, has_results: writer.has_results }
}

#[derive(Clone, Default)]
struct Scope {
    process: usize,
    own_list: usize,
    readable: Vec<usize>,
    mutable: Vec<usize>,
    is_in_loop: bool,
    has_result: bool,
    is_in_block: bool,
}

struct Writer {
    rng: Rng,
    variables: usize,
    scope: Scope,
    nests: bool,
    has_results: bool,
}

impl Writer {
    fn variable(&mut self) -> usize {
        self.variables += 1;
        self.variables
    }

    fn process(&mut self, id: usize) -> Process {
        let variables @ [parameter, own_list] = [self.variable(), self.variable()];
        let (readable, mutable) = (vec![parameter], vec![parameter]);
        let has_result = id > 1 || self.has_results;
        self.scope = Scope {
            process: id,
            own_list,
            readable,
            mutable,
            is_in_loop: false,
            has_result,
            is_in_block: false,
        };
        let mut body = self.block(if id > 1 { 1 } else { 2 }, 3..5);
        body.push(Statement::Return(has_result.then(|| self.number(1, false))));
        Process { variables, body }
    }

    fn number(&mut self, depth: u8, pauses: bool) -> Expr {
        let two = |this: &mut Self| Box::new([(); 2].map(|()| this.number(depth - 1, pauses)));
        match self.rng.u8(..if depth == 0 { 10 } else { 22 }) {
            0 | 1 => Expr::Number(self.rng.u32(..4)),
            2..=4 => {
                Expr::Variable(self.scope.readable[self.rng.usize(..self.scope.readable.len())])
            }
            5 | 6 => Expr::Symbol(self.rng.usize(..SYMBOLS)),
            7 => Expr::Last,
            8 => Expr::Length,
            9 => Expr::OwnSum(self.scope.own_list),
            10 => Expr::Cell(self.number(depth - 1, pauses).into()),
            11 => Expr::Quotient(
                [self.number(depth - 1, pauses), Expr::Symbol(self.rng.usize(..SYMBOLS))].into(),
            ),
            12 => Expr::If(
                [
                    self.condition(depth - 1, pauses),
                    self.number(depth - 1, pauses),
                    self.number(0, false),
                ]
                .into(),
            ),
            13..=17 if pauses => Expr::Await(self.valued_source(depth - 1, true).into()),
            _ => Expr::Sum(two(self)),
        }
    }

    fn condition(&mut self, depth: u8, pauses: bool) -> Expr {
        let two = |this: &mut Self| Box::new([(); 2].map(|()| this.condition(depth - 1, pauses)));
        match self.rng.u8(..5) {
            0 if depth > 0 => Expr::And(two(self)),
            1 if depth > 0 => Expr::Or(two(self)),
            _ => Expr::Less([self.number(1, pauses), self.number(0, false)].into()),
        }
    }

    fn callee(&mut self) -> Option<usize> {
        // Only the last process has no call that could run on unseen.
        let first = if self.scope.is_in_block { PROCESSES - 1 } else { 2 };
        let later = (self.scope.process + 1).max(first)..PROCESSES;
        (!later.is_empty()).then(|| self.rng.usize(later))
    }

    fn valued_source(&mut self, depth: u8, pauses: bool) -> Source {
        let argument = self.number(depth, pauses);
        match self.callee().filter(|_| self.rng.u8(..4) == 0) {
            Some(callee) => Source::Call(callee, argument),
            None => Source::Query(argument, self.rng.u8(..5) == 0),
        }
    }

    fn source(&mut self) -> Source {
        match self.rng.u8(..6) {
            0 => Source::Timer,
            1 => Source::Until(Expr::Less(
                [Expr::Number(self.rng.u32(..3)), Expr::Symbol(self.rng.usize(..SYMBOLS))].into(),
            )),
            2 => Source::Until(self.condition(1, false)),
            _ => self.valued_source(1, false),
        }
    }

    fn block(&mut self, depth: u8, length: std::ops::Range<usize>) -> Vec<Statement> {
        let outer = self.scope.clone();
        let block = (0..self.rng.usize(length)).map(|_| self.statement(depth)).collect();
        self.scope = outer;
        block
    }

    fn arm(&mut self, depth: u8) -> Arm {
        let (variable, source, outer) = (self.variable(), self.source(), self.scope.clone());
        self.scope
            .readable
            .extend(matches!(source, Source::Query(..) | Source::Call(..)).then_some(variable));
        let mut body = self.block(depth, 0..3);
        let needs_late = outer.is_in_block && matches!(source, Source::Call(..));
        (self.scope.is_in_loop, self.scope.has_result) = (false, false);
        self.scope.is_in_block = false;
        let mut late = ((self.rng.bool() || needs_late) && !matches!(source, Source::Until(_)))
            .then(|| self.block(depth, 1..3));
        self.scope = outer;
        let source = match (source, &mut late) {
            (Source::Query(argument, is_kept), Some(late)) if self.nests => {
                body.insert(0, Statement::Use);
                late.insert(0, Statement::Use);
                Source::Query(Expr::Audited(argument.into()), is_kept)
            }
            (source, _) => source,
        };
        Arm { variable, source, body, late }
    }

    fn async_arm(&mut self, depth: u8) -> Arm {
        let variable = self.variable();
        let outer = self.scope.clone();
        self.scope.is_in_loop = false;
        self.scope.is_in_block = true;
        let mut block: Vec<_> = (0..self.rng.usize(1..3)).map(|_| self.statement(depth)).collect();
        if self.rng.u8(..4) > 0 {
            let arms = (0..self.rng.usize(1..3)).map(|_| self.arm(0)).collect();
            block.push(Statement::Select(arms));
        }
        let source = Source::Block(block, self.number(1, true));
        self.scope = outer.clone();
        self.scope.readable.push(variable);
        let body = self.block(0, 0..2);
        self.scope = outer;
        Arm { variable, source, body, late: None }
    }

    fn part(&mut self) -> Source {
        match self.valued_source(1, false) {
            Source::Call(_, argument) if self.scope.is_in_block => Source::Query(argument, true),
            source => source,
        }
    }

    /// A `select` with an `async` arm, or a join.
    fn nested(&mut self, depth: u8) -> Statement {
        if depth > 0 && self.rng.u8(..4) > 0 {
            let mut arms: Vec<_> = (0..self.rng.usize(1..3)).map(|_| self.arm(0)).collect();
            let block = self.async_arm(depth - 1);
            arms.insert(self.rng.usize(..=arms.len()), block);
            return Statement::Select(arms);
        }
        let id = self.variable();
        let join = if self.rng.bool() {
            let part =
                |this: &mut Self| if this.rng.u8(..5) == 0 { Source::Timer } else { this.part() };
            Statement::Join(id, (0..self.rng.usize(1..4)).map(|_| part(self)).collect())
        } else {
            let count = self.number(0, false);
            let item = self.variable();
            self.scope.readable.push(item);
            let source = self.part();
            self.scope.readable.pop();
            Statement::JoinAll(id, count, item, source)
        };
        self.scope.readable.push(id);
        self.scope.mutable.push(id);
        join
    }

    fn jump(&mut self) -> Statement {
        match self.rng.u8(..12) {
            0..=3 if self.scope.is_in_loop => Statement::Break,
            4..=7 if self.scope.is_in_loop => Statement::Continue,
            8 => Statement::Halt,
            _ if self.scope.is_in_block => Statement::Pop,
            _ => Statement::Return(self.scope.has_result.then(|| self.number(1, true))),
        }
    }

    fn statement(&mut self, depth: u8) -> Statement {
        if self.nests && self.rng.u8(..10) < if depth > 0 { 4 } else { 1 } {
            return self.nested(depth);
        }
        match self.rng.u8(..if depth == 0 { 15 } else { 24 }) {
            0 => {
                let (value, id) = (self.number(2, true), self.variable());
                [&mut self.scope.readable, &mut self.scope.mutable]
                    .into_iter()
                    .for_each(|list| list.push(id));
                Statement::Let(id, value)
            }
            1 => Statement::Assign(
                self.scope.mutable[self.rng.usize(..self.scope.mutable.len())],
                self.number(1, true),
            ),
            2..=4 => Statement::Set(self.rng.usize(..SYMBOLS), self.number(2, true)),
            5 => Statement::SetCell(self.rng.u32(..2), self.number(1, true)),
            6 | 7 => Statement::Push(self.number(1, true)),
            8 => Statement::OwnPush(self.scope.own_list, self.number(1, true)),
            9 if self.rng.bool() => Statement::Pop,
            9 => Statement::OwnReverse(self.scope.own_list),
            10 => Statement::If(self.condition(0, false), vec![self.jump()], Vec::new()),
            11 => Statement::Issue(self.number(1, false)),
            12 | 13 => self
                .callee()
                .map_or(Statement::Pop, |callee| Statement::Spawn(callee, self.number(0, false))),
            14 => Statement::Pause(self.source()),
            15 | 16 => Statement::If(
                self.condition(1, true),
                self.block(depth - 1, 1..3),
                self.block(depth - 1, 0..2),
            ),
            17 | 18 => {
                let (id, outer) = (self.variable(), self.scope.clone());
                self.scope.readable.push(id);
                self.scope.is_in_loop = true;
                let body = self.block(depth - 1, 1..4);
                self.scope = outer;
                Statement::For(id, self.rng.u32(1..4), body)
            }
            _ => {
                Statement::Select((0..self.rng.usize(2..4)).map(|_| self.arm(depth - 1)).collect())
            }
        }
    }
}
