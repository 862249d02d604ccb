//! The rules of scheduling, as the manual gives them. Everything that makes a process ready has a
//! time, a step looks for the earliest, and a failed step is undone by going back to a copy.

use std::collections::BTreeMap;

use asm_runtime::{Delivery, Status};

use super::ast::{Arm, Expr, Program, Source};
use super::interpreter::{Asked, Fault, Output, State, Stop, Task};

/// A pause, by the time at which it began, and an arm.
type Waiter = (u64, usize);

#[derive(Clone)]
struct Pause<'a> {
    task: Task<'a>,
    parent: Option<Waiter>,
    sources: Vec<&'a Source>,
    /// The arms of a `select`, or else the term that gets the result.
    arms: Result<&'a [Arm], Option<&'a Expr>>,
    is_decided: bool,
}

#[derive(Clone)]
enum Cause<'a> {
    Start(Task<'a>, Option<Waiter>),
    Result(Waiter, u32),
    Condition(u64),
}

#[derive(Clone)]
pub struct Reference<'a> {
    program: &'a Program,
    pub state: State,
    time: u64,
    causes: BTreeMap<u64, Cause<'a>>,
    pauses: BTreeMap<u64, Pause<'a>>,
    /// The argument of each query so far; `None` for a timer.
    pub queries: Vec<Option<u32>>,
    /// By ticket: who waits, and whether the reply goes to the reply location.
    open: BTreeMap<usize, (Option<Waiter>, bool)>,
    pub has_failed: bool,
    /// The cause of the last step, if that failed.
    stalled: Option<u64>,
}

impl<'a> Reference<'a> {
    pub fn new(program: &'a Program, state: State) -> Self {
        let (causes, pauses, queries, open) = Default::default();
        let mut new = Self {
            program,
            state,
            time: 0,
            causes,
            pauses,
            queries,
            open,
            has_failed: false,
            stalled: None,
        };
        if !program.has_rule_main {
            new.start(1, 0, None);
        }
        new
    }

    fn add(&mut self, cause: Cause<'a>) {
        self.time += 1;
        self.causes.insert(self.time, cause);
    }

    fn start(&mut self, process: usize, argument: u32, parent: Option<Waiter>) {
        self.add(Cause::Start(Task::new(self.program, process, argument), parent));
    }

    fn is_heeded(&self, (pause, arm): Waiter) -> bool {
        self.pauses
            .get(&pause)
            .is_some_and(|it| !it.is_decided || it.arms.is_ok_and(|arms| arms[arm].late.is_some()))
    }

    fn holding(&self, pause: u64) -> Result<Option<usize>, Fault> {
        let Pause { task, sources, .. } = &self.pauses[&pause];
        task.holding(sources.iter().copied(), &self.state)
    }

    /// After every change: forgets what has no use, and notes the conditions that hold.
    pub fn look_around(&mut self) {
        if self.state.halt {
            (self.causes, self.pauses, self.stalled) = Default::default();
        }
        let now = self.clone();
        self.causes.retain(|_, cause| match cause {
            Cause::Start(..) => true,
            Cause::Result(waiter, _) => now.is_heeded(*waiter),
            Cause::Condition(pause) => !now.pauses[pause].is_decided,
        });
        self.open.retain(|_, (waiter, is_kept)| {
            (waiter.take_if(|it| !now.is_heeded(*it)), waiter.is_some() || *is_kept).1
        });
        for (&id, _) in now.pauses.iter().filter(|(_, pause)| !pause.is_decided) {
            let is_ready = self
                .causes
                .values()
                .any(|cause| matches!(cause, Cause::Condition(it) if *it == id));
            if !is_ready && !matches!(self.holding(id), Ok(None)) {
                self.add(Cause::Condition(id));
            }
        }
    }

    pub fn outstanding(&self) -> Vec<usize> {
        self.open.keys().copied().collect()
    }

    pub fn send(&mut self, argument: u32) -> bool {
        (!self.state.halt).then(|| self.start(0, argument, None)).is_some()
    }

    pub fn cancel(&mut self, ticket: usize) -> bool {
        self.open.remove(&ticket).is_some()
    }

    pub fn reply(&mut self, ticket: usize, value: u32) -> Delivery {
        let Some((waiter, is_kept)) = self.open.remove(&ticket) else { return Delivery::Discarded };
        self.state.last = is_kept.then_some(value).or(self.state.last);
        waiter.into_iter().for_each(|waiter| self.add(Cause::Result(waiter, value)));
        self.look_around();
        Delivery::Late
    }

    pub fn drop_failed(&mut self) -> bool {
        let Some(cause) = self.stalled.take().and_then(|time| self.causes.remove(&time)) else {
            return false;
        };
        if let Cause::Result((pause, _), _) | Cause::Condition(pause) = cause {
            self.pauses.get_mut(&pause).unwrap().is_decided = true;
        }
        self.has_failed = false;
        self.look_around();
        true
    }

    /// `None` for a failure.
    pub fn step(&mut self) -> Option<Status> {
        if self.has_failed || self.state.halt {
            return (!self.has_failed).then_some(Status::Halted);
        }
        while let Some(first) =
            self.causes.first_key_value().map(|(time, cause)| (*time, cause.clone()))
        {
            if !matches!(first.1, Cause::Condition(pause) if matches!(self.holding(pause), Ok(None)))
            {
                break;
            }
            self.causes.pop_first();
        }
        self.stalled = None;
        let before = self.clone();
        let moved = match self.causes.pop_first() {
            Some((time, cause)) => {
                if self.run(cause).is_err() {
                    *self = Self { has_failed: true, stalled: Some(time), ..before };
                    return None;
                }
                true
            }
            None if self.program.has_rule_main && self.state.symbols[0] == 0 => {
                self.state.symbols[0] = 1;
                self.start(1, self.state.symbols[1], None);
                true
            }
            None => false,
        };
        self.look_around();
        let is_awaited = self.open.values().any(|(waiter, _)| waiter.is_some());
        let is_left = is_awaited
            || !self.causes.is_empty()
            || self.pauses.values().any(|pause| !pause.is_decided);
        self.state.halt |= !self.program.has_rule_main && !is_left;
        Some(if self.state.halt {
            Status::Halted
        } else if moved {
            Status::Stepped
        } else {
            Status::Idle
        })
    }

    /// Steps until the status is another than `Stepped`, or a query has gone out.
    pub fn run_on(&mut self) -> Option<Status> {
        let asked = self.queries.len();
        loop {
            let status = self.step();
            if status != Some(Status::Stepped) || self.queries.len() > asked {
                return status;
            }
        }
    }

    fn run(&mut self, cause: Cause<'a>) -> Result<(), Fault> {
        let (mut task, parent) = match cause {
            Cause::Start(task, parent) => (task, parent),
            Cause::Result(waiter, value) => self.resume(waiter, value),
            Cause::Condition(pause) => self.resume((pause, self.holding(pause)?.unwrap()), 0),
        };
        let mut output = Output::default();
        let stop = task.run(self.program, &mut self.state, &mut output)?;
        self.queries.extend(output.issued.into_iter().map(Some));
        output
            .spawned
            .into_iter()
            .for_each(|(process, argument)| self.start(process, argument, None));
        match stop {
            Stop::Await(asked, term) => self.pause(task, parent, vec![asked], Err(term)),
            Stop::Select(arms, asked) => self.pause(task, parent, asked, Ok(arms)),
            Stop::End(result) => {
                parent.into_iter().for_each(|parent| self.add(Cause::Result(parent, result)))
            }
        }
        Ok(())
    }

    fn resume(&mut self, (pause, arm): Waiter, value: u32) -> (Task<'a>, Option<Waiter>) {
        let pause = self.pauses.get_mut(&pause).unwrap();
        let mut task = pause.task.clone();
        match (pause.arms, std::mem::replace(&mut pause.is_decided, true)) {
            (Ok(arms), true) => return (task.late(&arms[arm], value).unwrap(), None),
            (Ok(arms), false) => task.take_arm(&arms[arm], value),
            (Err(term), _) => task.give(term, value),
        }
        (task, pause.parent)
    }

    fn pause(
        &mut self,
        task: Task<'a>,
        parent: Option<Waiter>,
        asked: Vec<Asked<'a>>,
        arms: Result<&'a [Arm], Option<&'a Expr>>,
    ) {
        self.time += 1;
        let id = self.time;
        for (arm, (source, argument)) in asked.iter().enumerate() {
            match source {
                Source::Call(process, _) => self.start(*process, *argument, Some((id, arm))),
                Source::Until(_) => {}
                Source::Query(..) | Source::Timer => {
                    self.open.insert(
                        self.queries.len(),
                        (Some((id, arm)), matches!(source, Source::Query(_, true))),
                    );
                    self.queries.push(matches!(source, Source::Query(..)).then_some(*argument));
                }
            }
        }
        let sources = asked.into_iter().map(|(source, _)| source).collect();
        self.pauses.insert(id, Pause { task, parent, sources, arms, is_decided: false });
    }
}
