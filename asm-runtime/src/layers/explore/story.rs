//! Makes a run that goes wrong once more, and tells it move by move.

use alloc::boxed::Box;
use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use core::any::Any;
use std::panic::resume_unwind;

use super::report::Subject;
use super::space::Move;
use super::{Counterexample, Problem};
use crate::layers::record::one_line;

pub enum Trouble {
    Problem(Problem),
    Panic(Box<dyn Any + Send>),
}

pub struct Run<A> {
    /// The index of the situation that it starts from.
    pub start: usize,
    pub moves: Vec<Move<A>>,
    pub endless: Option<Endless>,
    pub trouble: Trouble,
}

/// What more there is to tell of a run that goes on for ever.
pub struct Endless {
    /// How many moves come before the loop.
    pub loop_start: usize,
    /// For `leads_to`, how many come before the cause that no goal follows.
    pub cause: Option<usize>,
    /// The demands for fairness that no move of the search has met, each as the name of its method
    /// and its index among the calls of that.
    pub void_demands: Vec<(&'static str, usize)>,
}

impl Endless {
    /// The lines that stand after `made` of the run's `all` moves.
    fn signposts(&self, made: usize, all: usize) -> impl Iterator<Item = String> {
        let cause = (self.cause == Some(made))
            .then(|| "the cause holds here, and from here on the goal never does".into());
        let cycle = match (made == self.loop_start, made == all) {
            (false, false) => None,
            (true, false) => Some("the loop begins here:".into()),
            (false, true) => {
                Some(format!("the loop goes back to move {}, for ever", self.loop_start + 1))
            }
            (true, true) => Some(
                "the loop begins here, and has no move: the run stays as it is for ever".into(),
            ),
        };
        cause.into_iter().chain(cycle)
    }
}

/// Makes the moves of a run, and puts them into words.
pub trait Teller {
    type Subject: Subject;
    type Action;

    fn state(&self) -> <Self::Subject as Subject>::State;
    /// The lines that show the state, which is the "first" or the "last".
    fn show(&self, which: &str) -> Vec<String>;
    fn make(&mut self, taken: &Move<Self::Action>) -> Told;
    /// The processes that are paused, and the lines that say what is still waited for.
    fn waits(&self) -> (Vec<<Self::Subject as Subject>::Paused>, Vec<String>);
    fn into_record(self) -> <Self::Subject as Subject>::Record;
}

/// A move in words.
pub struct Told {
    pub heading: String,
    pub effects: Vec<String>,
    /// Whether it came to its end without a panic.
    pub is_whole: bool,
}

impl<A> Run<A> {
    /// # Panics
    /// If the run ends in a panic: with its message, and then the run.
    pub fn tell<T: Teller<Action = A>>(
        self,
        teller: impl FnOnce(usize) -> T,
    ) -> Counterexample<T::Subject> {
        let Self { start, moves, endless, trouble } = self;
        let loop_start = endless.as_ref().map(|it| it.loop_start);
        let all = moves.len();
        let signposts = |made| endless.iter().flat_map(move |it| it.signposts(made, all));
        let mut teller = teller(start);
        let mut states = alloc::vec![teller.state()];
        let mut lines = teller.show("first");
        lines.push(String::new());
        let mut is_whole = true;
        for (index, taken) in moves.iter().enumerate() {
            lines.extend(signposts(index));
            let told = teller.make(taken);
            lines.push(format!("{:>4}. {}", index + 1, told.heading));
            lines.extend(told.effects.iter().map(|effect| format!("        {effect}")));
            is_whole = told.is_whole;
            states.push(teller.state());
        }

        lines.extend(signposts(all));
        lines.extend((!moves.is_empty() || loop_start.is_some()).then(String::new));
        lines.extend(teller.show("last"));
        let (paused, waits) = if is_whole { teller.waits() } else { Default::default() };
        lines.extend(waits);
        lines.extend(endless.iter().flat_map(|it| &it.void_demands).map(|(method, index)| {
            format!(
                "note: call {} of `{method}` matches no move that changes a situation, so it demands nothing",
                index + 1
            )
        }));
        let story = lines.iter().map(one_line).collect::<Vec<_>>().join("\n");
        match trouble {
            Trouble::Problem(problem) => Counterexample {
                problem,
                record: teller.into_record(),
                paused,
                states,
                loop_start,
                story,
            },
            Trouble::Panic(panic) => panic_with(panic, &story),
        }
    }
}

fn panic_with(panic: Box<dyn Any + Send>, story: &str) -> ! {
    let run = format!("This run leads to the panic.\n\n{story}");
    let text = panic.downcast_ref::<String>().map(String::as_str);
    match text.or_else(|| panic.downcast_ref::<&str>().copied()) {
        Some(text) => panic!("{text}\n\n{run}"),
        None => {
            std::eprintln!("{run}");
            resume_unwind(panic)
        }
    }
}
