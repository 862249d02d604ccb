//! Gives the machines of a batch their inputs, and lists the rows that must be written for it.

use std::collections::HashSet;

use super::cache::{Cached, stamp};
use super::fetch::{BATCH_BYTES, Fetched};
use super::file::Numbers;
use super::layouts::Layouts;
use super::letters::Posted;
use super::outbox::Entry;
use super::queue::{Change, Group, Origin};
use super::rows::{self, Head};
use super::writes::Writes;
use crate::error::{ErrorKind, Result};
use crate::pure::{
    Answer, Caller, Closing, Input, Instance, Note, QueryId, Transition, transition,
};
use crate::time::Time;

/// The steps that a busy machine makes at a time.
const SLICE: u32 = 4096;

#[derive(Default)]
pub struct Plan {
    /// There is one for each of the first groups.
    pub planned: Vec<Planned>,
    pub writes: Writes,
    /// How many inputs change a machine.
    pub changes: u64,
    /// The size of its machines and letters in memory.
    bytes: usize,
}

impl Plan {
    pub fn is_full(&self) -> bool {
        self.bytes >= BATCH_BYTES
    }
}

/// What becomes of a group.
#[derive(Default)]
pub struct Planned {
    /// The machine stays out of the cache until it is committed.
    pub machine: Option<Box<Cached>>,
    /// There is one outcome for each change that has an input.
    pub outcomes: Vec<Result<bool>>,
    pub closed: Vec<(QueryId, Closing)>,
    pub answers: Vec<(Caller, Answer)>,
    pub notes: Vec<Note>,
    /// How many of the new queries in the writes are this group's.
    pub queries: usize,
    pub is_changed: bool,
}

pub struct Planner<'a> {
    pub layouts: &'a mut Layouts,
    pub numbers: &'a mut Numbers,
    pub now: Time,
}

impl Planner<'_> {
    /// Adds the first groups to the plan, until that is full. It gives their number.
    pub fn plan(mut self, plan: &mut Plan, groups: &[Group], fetched: Vec<Fetched>) -> usize {
        let earlier = plan.planned.len();
        plan.planned.reserve(fetched.len());
        let mut inputs = Vec::new();
        for (group, fetched) in groups.iter().zip(fetched) {
            if plan.is_full() {
                break;
            }
            inputs.clear();
            inputs.extend(group.iter().filter_map(|change| change.input.as_ref()));
            let planned = self.plan_group(plan, group, &inputs, fetched);
            plan.bytes += planned.machine.as_ref().map_or(0, |machine| machine.bytes());
            plan.planned.push(planned);
        }
        plan.planned.len() - earlier
    }

    fn plan_group(
        &mut self,
        plan: &mut Plan,
        group: &Group,
        inputs: &[&Input],
        Fetched { machine, keys }: Fetched,
    ) -> Planned {
        let (stored, instance) = machine.map(|it| ((it.head, it.stamp), it.instance)).unzip();
        let mut machine = Machine {
            planner: self,
            index: plan.planned.len(),
            plan,
            change: &group[0],
            stored,
            instance,
            old_keys: keys.iter().map(String::as_str).collect(),
            new_keys: Vec::new(),
            new_results: Vec::new(),
            planned: Planned::default(),
        };
        let mut rest = inputs;
        while !rest.is_empty() {
            let run;
            (run, rest) = rest.split_at(run_length(rest));
            machine.give(run);
        }
        let planned = machine.store();
        end_queries(&mut plan.writes, group, &planned.outcomes);
        planned
    }
}

/// Removes or puts off the rows of the outbox that the changes come from.
fn end_queries(writes: &mut Writes, group: &Group, outcomes: &[Result<bool>]) {
    let mut outcomes = outcomes.iter();
    for change in group {
        let outcome = change.input.as_ref().and_then(|_| outcomes.next());
        match change.origin {
            Origin::Ended(entry) => {
                let is_gone = matches!(outcome, Some(Err(it)) if it.kind() == ErrorKind::NotFound);
                writes.parted.extend(is_gone.then_some(entry.query));
                writes.ended.push(entry.number);
            }
            Origin::Damaged(number) => writes.ended.push(number),
            Origin::Letter(number) => writes.delivered.push(number),
            Origin::PutOff(entry, wait) => writes.put_off.push((entry, wait)),
            Origin::Caller(_) | Origin::Host => {}
        }
    }
}

/// How many of the first inputs can share a save. Whether an event is a repeat is known before they
/// run, so no two of them have one key.
fn run_length(inputs: &[&Input]) -> usize {
    if let [_] = inputs {
        return 1;
    }
    let mut keys = HashSet::new();
    let fits = inputs.iter().take_while(|input| {
        input.is_routine() && input.idempotency_key().is_none_or(|key| keys.insert(key))
    });
    fits.count().max(1)
}

/// The machine of one group, while it is given its inputs.
struct Machine<'a, 'b> {
    planner: &'a mut Planner<'b>,
    plan: &'a mut Plan,
    /// The place of its group in the batch.
    index: usize,
    change: &'a Change,
    /// Its row, and the stamp of its record.
    stored: Option<(Head, u64)>,
    instance: Option<Instance>,
    /// The keys of events that would be repeats, and those of them that are yet to be stored.
    old_keys: HashSet<&'a str, hashlink::DefaultHashBuilder>,
    new_keys: Vec<&'a str>,
    new_results: Vec<(String, Answer)>,
    planned: Planned,
}

impl<'a> Machine<'a, '_> {
    fn give(&mut self, inputs: &[&'a Input]) {
        if inputs.iter().all(|input| input.idempotency_key().is_none()) {
            let outcomes = self.transition(inputs);
            return append(&mut self.planned.outcomes, outcomes);
        }
        let is_repeat =
            |it: &Input| it.idempotency_key().is_some_and(|it| self.old_keys.contains(it));
        let news: Vec<_> = inputs.iter().copied().filter(|input| !is_repeat(input)).collect();
        let mut outcomes = self.transition(&news).into_iter();
        for input in inputs {
            let key = input.idempotency_key();
            let is_repeat = key.is_some_and(|key| self.old_keys.contains(key));
            let outcome = if is_repeat { None } else { outcomes.next() };
            if let Some((key, Ok(_))) = key.zip(outcome.as_ref()) {
                self.old_keys.insert(key);
                self.new_keys.push(key);
            }
            self.planned.notes.extend(is_repeat.then_some(Note::Repeat));
            self.planned.outcomes.push(outcome.unwrap_or(Ok(false)));
        }
    }

    fn transition(&mut self, inputs: &[&Input]) -> Vec<Result<bool>> {
        let Change { kind, name, .. } = self.change;
        let Planner { numbers, now, .. } = &mut *self.planner;
        let setting = kind.setting(&name.id, *now, (SLICE, usize::MAX));
        let Transition { outcomes, effects } = transition(&mut self.instance, inputs, setting);
        let writes = &mut self.plan.writes;
        self.plan.changes += effects.changes;
        self.planned.queries += effects.errands.len();
        for errand in effects.errands {
            numbers.last_query += 1;
            let entry = Entry::of(numbers.last_query, &kind.name, &name.id, &errand);
            writes.queries.push((self.index, entry, errand));
        }
        for letter in effects.letters {
            numbers.last_letter += 1;
            let posted = Posted::new(numbers.last_letter, letter);
            self.plan.bytes += posted.size();
            writes.letters.push(posted);
        }
        writes.parting.extend(effects.parting);
        append(&mut self.planned.closed, effects.closed);
        append(&mut self.planned.notes, effects.notes);
        for (caller, answer) in &effects.answers {
            if let Caller::Keyed(key) = caller {
                self.new_results.push((key.clone(), answer.clone()));
            }
        }
        append(&mut self.planned.answers, effects.answers);
        if self.instance.is_none() {
            self.old_keys.clear();
            self.new_keys.clear();
            self.new_results.clear();
            if let Some((head, _)) = self.stored.take() {
                self.planned.is_changed = true;
                writes.deletions.push((self.index, head.number));
            }
        }
        outcomes
    }

    fn store(self) -> Planned {
        let Self { planner, plan: Plan { writes, .. }, index, change, stored, planned, .. } = self;
        let Some(mut instance) = self.instance else { return planned };
        let record = &mut instance.record;
        let short = rows::abbreviate(planner.layouts, &change.name.id, record);
        writes.layouts.append(&mut planner.layouts.unstored);
        let stamp = stamp(&short.text);
        let is_changed = stored.is_none_or(|(_, old)| old != stamp);
        let head = match stored {
            Some((old, _)) => {
                let head = Head::of(old.number, &record.ledger);
                writes.records.extend(is_changed.then_some((head.number, short)));
                writes.heads.extend((head != old).then_some((index, old, head)));
                head
            }
            None => {
                planner.numbers.last_record += 1;
                let head = Head::of(planner.numbers.last_record, &record.ledger);
                writes.machines.push((index, head, short));
                head
            }
        };
        writes.event_keys.extend(self.new_keys.into_iter().map(|key| (head.number, key.into())));
        writes.results.extend(self.new_results.into_iter().map(|(key, it)| (head.number, key, it)));
        if let Some(restoration) = &mut record.ledger.restoration {
            restoration.forget();
            let queries = writes.queries.iter().rev().take(planned.queries);
            writes.asked.extend(queries.map(|(_, entry, _)| (head.number, entry.query)));
        }
        let machine = Some(Box::new(Cached { head, instance, stamp }));
        Planned { machine, is_changed: planned.is_changed || is_changed, ..planned }
    }
}

/// Most groups have one run of inputs, whose lists need no copy.
fn append<T>(list: &mut Vec<T>, more: Vec<T>) {
    if list.is_empty() { *list = more } else { list.extend(more) }
}
