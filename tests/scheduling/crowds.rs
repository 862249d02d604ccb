//! Random programs in which many processes wait for a few conditions, and take from one another what
//! those ask for.

use fastrand::Rng;

use super::ast::{Arm, Expr, Process, Program, SYMBOLS, Source, Statement};

pub fn program(seed: u64) -> Program {
    let mut writer = Writer { rng: Rng::with_seed(seed), variables: 0, parameter: 0 };
    let processes = (0..4).map(|id| writer.process(id)).collect();
    Program { processes, has_rule_main: seed.is_multiple_of(2), has_results: false }
}

struct Writer {
    rng: Rng,
    variables: usize,
    parameter: usize,
}

impl Writer {
    fn variable(&mut self) -> usize {
        self.variables += 1;
        self.variables
    }

    fn process(&mut self, id: usize) -> Process {
        let variables = [self.variable(), self.variable()];
        self.parameter = variables[0];
        let own = || Expr::Variable(variables[0]);
        let body = match id {
            0 => vec![self.change(), self.change(), Statement::Spawn(2, own())],
            1 => {
                let nth = self.variable();
                let argument = || Expr::Sum([Expr::Variable(nth), Expr::Number(0)].into());
                let spawns = [2, 3].map(|process| Statement::Spawn(process, argument()));
                vec![Statement::For(nth, 14, spawns.into())]
            }
            _ => {
                let (first, taken) = self.wait();
                let (second, also_taken) = self.wait();
                let round = vec![
                    first,
                    taken,
                    Statement::Issue(own()),
                    second,
                    also_taken,
                    Statement::Pause(Source::Query(own(), self.rng.bool())),
                    self.change(),
                ];
                let rounds = Statement::For(self.variable(), 3, round);
                vec![rounds, Statement::Return(Some(own()))]
            }
        };
        Process { variables, body }
    }

    /// A pause, and a change that may keep others from going on.
    fn wait(&mut self) -> (Statement, Statement) {
        let (condition, taken) = self.condition();
        let other = self.condition().0;
        let rival = match self.rng.u8(..6) {
            0 => Source::Timer,
            1 => Source::Until(other),
            2 => return (until(Expr::And([condition, other].into())), taken),
            3 => return (until(Expr::Or([condition, other].into())), taken),
            _ => return (until(condition), taken),
        };
        let arms = [Source::Until(condition), rival].map(|source| Arm {
            variable: self.variable(),
            source,
            body: vec![self.change()],
            late: None,
        });
        (Statement::Select(arms.into()), taken)
    }

    fn condition(&mut self) -> (Expr, Statement) {
        let own = Expr::Variable(self.parameter);
        let symbol = self.rng.usize(..SYMBOLS);
        let decrement = Expr::Sum([Expr::Symbol(symbol), Expr::Number(4)].into());
        let less = |a, b| Expr::Less([a, b].into());
        match self.rng.u8(..12) {
            0..=2 => {
                (less(Expr::Number(2), Expr::Symbol(symbol)), Statement::Set(symbol, decrement))
            }
            3 => (less(own, Expr::Symbol(symbol)), Statement::Set(symbol, decrement)),
            4 => (less(Expr::Number(1), Expr::Last), self.change()),
            6 | 7 => {
                (Expr::Equal([Expr::Symbol(symbol), own].into()), Statement::Set(symbol, decrement))
            }
            5 => {
                let quotient = Expr::Quotient([Expr::Cell(own.into()), Expr::Symbol(2)].into());
                (less(Expr::Number(0), quotient), self.change())
            }
            _ => (
                less(Expr::Number(1), [Expr::Cell, Expr::Listed, Expr::Mapped][symbol](own.into())),
                Statement::SetMirrored(self.rng.u32(..2), Expr::Number(0)),
            ),
        }
    }

    fn change(&mut self) -> Statement {
        let value =
            Expr::Sum([Expr::Variable(self.parameter), Expr::Number(self.rng.u32(..5))].into());
        match self.rng.bool() {
            true => Statement::Set(self.rng.usize(..SYMBOLS), value),
            false => Statement::SetMirrored(self.rng.u32(..2), value),
        }
    }
}

fn until(condition: Expr) -> Statement {
    Statement::Pause(Source::Until(condition))
}
