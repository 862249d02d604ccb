//! The rules of scheduling, as the manual gives them. Everything that makes a process ready has a
//! time, a step looks for the earliest, and a failed step is undone by going back to a copy.

use std::collections::BTreeMap;

use asm_runtime::{Delivery, Status};

use super::ast::{Arm, Expr, Program, Source};
use super::interpreter::{Action, Asked, Fault, Output, State, Stop, Task, Waiter, weigh};

/// A waiter with one of these in place of an arm is a caller, by the number of its call, or the machine,
/// which keeps the result of `main`.
const CALLER: usize = usize::MAX;
const MACHINE: usize = usize::MAX - 1;

#[derive(Clone)]
struct Pause<'a> {
    task: Task<'a>,
    parent: Option<Waiter>,
    sources: Vec<&'a Source>,
    /// The arms of a `select`, or else the term that gets the result.
    arms: Result<&'a [Arm], Option<&'a Expr>>,
    /// For a join, its variable and the results so far.
    join: Option<(usize, Vec<Option<u32>>)>,
    is_decided: bool,
}

impl Pause<'_> {
    /// Whether its process is in its `async` block, and so at another pause.
    fn has_block(&self) -> bool {
        self.sources.iter().any(|source| matches!(source, Source::Block(..)))
    }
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
    /// The calls whose results are still wanted, each with its result once its process has returned.
    pub calls: BTreeMap<u64, Option<u32>>,
    pub calls_made: u64,
    pub output: Option<u32>,
    /// Counts that show what a run has covered.
    pub blocks_left: usize,
    pub interruptions: usize,
    pub joins: usize,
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
            calls: BTreeMap::new(),
            calls_made: 0,
            output: None,
            blocks_left: 0,
            interruptions: 0,
            joins: 0,
        };
        if !program.has_rule_main {
            new.start(1, 0, program.has_results.then_some((0, MACHINE)));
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

    fn holding(&self, pause: u64) -> Result<Option<Waiter>, Fault> {
        let Pause { task, sources, .. } = &self.pauses[&pause];
        if let Some(outer) = task.interruption(pause, &self.state)? {
            return Ok(Some(outer));
        }
        Ok(task.holding(sources.iter().copied(), &self.state)?.map(|arm| (pause, arm)))
    }

    /// The pause at which the process of an open `select` stands.
    fn standing(&self, select: u64) -> Option<u64> {
        let mut open = self.pauses.iter().filter(|(_, it)| !it.is_decided && !it.has_block());
        open.find(|(id, it)| **id == select || it.task.is_in(select)).map(|(id, _)| *id)
    }

    /// The `until` arm that wins in place of a result for this pause.
    fn interruption(&self, pause: u64) -> Result<Option<Waiter>, Fault> {
        let Some(standing) = self.standing(pause) else { return Ok(None) };
        self.pauses[&standing].task.interruption(pause, &self.state)
    }

    /// A join is ready once it has all of its results.
    fn deliver(&mut self, (pause, arm): Waiter, value: u32) {
        match arm {
            CALLER => {
                return self.calls.get_mut(&pause).into_iter().for_each(|it| *it = Some(value));
            }
            MACHINE => return self.output = Some(value),
            _ => {}
        }
        let Some((_, results)) = self.pauses.get_mut(&pause).and_then(|it| it.join.as_mut()) else {
            return self.add(Cause::Result((pause, arm), value));
        };
        results[arm] = Some(value);
        if let Some(all) = results.iter().copied().collect::<Option<Vec<_>>>() {
            self.add(Cause::Result((pause, 0), weigh(&all)));
        }
    }

    /// After every change: forgets what has no use, and notes the conditions that hold.
    pub fn look_around(&mut self) {
        if self.state.halt {
            (self.causes, self.pauses, self.stalled) = Default::default();
        }
        for id in Vec::from_iter(self.pauses.keys().copied()) {
            let is_left = self.pauses[&id].is_decided || self.standing(id).is_none();
            self.pauses.get_mut(&id).unwrap().is_decided = is_left;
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
        for (&id, _) in
            now.pauses.iter().filter(|(_, pause)| !pause.is_decided && !pause.has_block())
        {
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

    /// Gives the number of the call, unless it is refused.
    pub fn call(&mut self, argument: u32) -> Option<u64> {
        let number = Some(self.calls_made).filter(|_| !self.state.halt)?;
        self.calls_made += 1;
        self.calls.insert(number, None);
        self.start(0, argument, Some((number, CALLER)));
        Some(number)
    }

    /// A call is over once no process is left that works for it.
    pub fn take_result(&mut self, number: u64) -> Option<Option<u32>> {
        let caller = Some((number, CALLER));
        let is_ready =
            self.causes.values().any(|it| matches!(it, Cause::Start(_, to) if *to == caller));
        let is_paused = self.pauses.values().any(|it| !it.is_decided && it.parent == caller);
        if is_ready || is_paused { None } else { self.calls.remove(&number) }
    }

    pub fn cancel(&mut self, ticket: usize) -> bool {
        self.open.remove(&ticket).is_some()
    }

    pub fn reply(&mut self, ticket: usize, value: u32) -> Delivery {
        let Some((waiter, is_kept)) = self.open.remove(&ticket) else { return Delivery::Discarded };
        self.state.last = is_kept.then_some(value).or(self.state.last);
        let value = self.queries[ticket].map_or(0, |_| value);
        waiter.into_iter().for_each(|waiter| self.deliver(waiter, value));
        self.look_around();
        Delivery::Late
    }

    pub fn drop_failed(&mut self) -> bool {
        let Some((time, cause)) =
            self.stalled.take().and_then(|time| self.causes.remove_entry(&time))
        else {
            return false;
        };
        if let Cause::Result((pause, _), _) | Cause::Condition(pause) = cause {
            // The process was not given a result in whose place an `until` arm has won.
            if !matches!(self.interruption(pause), Ok(None)) {
                self.causes.insert(time, cause);
            }
            let standing = self.standing(pause).unwrap_or(pause);
            self.pauses.get_mut(&standing).unwrap().is_decided = true;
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
                if self.run(time, cause).is_err() {
                    *self = Self { has_failed: true, stalled: Some(time), ..before };
                    return None;
                }
                true
            }
            None if self.program.has_rule_main && self.state.symbols[0] == 0 => {
                self.state.symbols[0] = 1;
                self.state.cells[self.state.symbols[1] as usize % 2] = self.state.symbols[2];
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

    fn run(&mut self, time: u64, cause: Cause<'a>) -> Result<(), Fault> {
        let (mut task, parent) = match cause {
            Cause::Start(task, parent) => (task, parent),
            Cause::Result(waiter, value) => match self.interruption(waiter.0)? {
                Some(winner) => {
                    self.causes.insert(time, cause);
                    self.interruptions += 1;
                    self.resume(winner, 0)
                }
                None => self.resume(waiter, value),
            },
            Cause::Condition(pause) => self.resume(self.holding(pause)?.unwrap(), 0),
        };
        let mut output = Output { time: self.time, actions: Vec::new() };
        let stop = task.run(self.program, &mut self.state, &mut output)?;
        self.time = output.time;
        for action in output.actions {
            match action {
                Action::Issue(argument) => self.queries.push(Some(argument)),
                Action::Spawn(process, argument) => self.start(process, argument, None),
                Action::Enter(id, task, arms, asked) => self.pause(id, task, None, asked, Ok(arms)),
            }
        }
        self.time += 1;
        let id = self.time;
        match stop {
            Stop::Await(asked, term) => self.pause(id, task, parent, vec![asked], Err(term)),
            Stop::Select(arms, asked) => self.pause(id, task, parent, asked, Ok(arms)),
            Stop::Join(variable, asked) => {
                let results = vec![None; asked.len()];
                self.pause(id, task, parent, asked, Err(None));
                self.pauses.get_mut(&id).unwrap().join = Some((variable, results));
            }
            Stop::End(result) => parent.into_iter().for_each(|parent| self.deliver(parent, result)),
        }
        Ok(())
    }

    fn resume(&mut self, (id, arm): Waiter, value: u32) -> (Task<'a>, Option<Waiter>) {
        let Some(standing) = self.standing(id) else {
            let Pause { task, arms, .. } = &self.pauses[&id];
            return (task.late(&arms.ok().unwrap()[arm], value).unwrap(), None);
        };
        let pause = self.pauses.get_mut(&standing).unwrap();
        pause.is_decided = true;
        self.blocks_left += usize::from(standing != id);
        self.joins += usize::from(standing == id && pause.join.is_some());
        let mut task = pause.task.clone();
        match (pause.arms, &pause.join) {
            _ if standing != id => task.leave((id, arm), value),
            (_, Some((variable, _))) => task.bind(*variable, value),
            (Ok(arms), _) => task.take_arm(&arms[arm], value),
            (Err(term), _) => task.give(term, value),
        }
        (task, pause.parent)
    }

    fn pause(
        &mut self,
        id: u64,
        task: Task<'a>,
        parent: Option<Waiter>,
        asked: Vec<Asked<'a>>,
        arms: Result<&'a [Arm], Option<&'a Expr>>,
    ) {
        for (arm, (source, argument)) in asked.iter().enumerate() {
            match source {
                Source::Call(process, _) => self.start(*process, *argument, Some((id, arm))),
                Source::Until(_) | Source::Block(..) => {}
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
        self.pauses
            .insert(id, Pause { task, parent, sources, arms, join: None, is_decided: false });
    }
}
