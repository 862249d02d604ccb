//! What a snapshot says, to a machine. Nothing in it is trusted.

use alloc::collections::BTreeMap;
use alloc::string::String;
use alloc::vec::Vec;

use super::error::{Outcome, RestoreErrorKind, corrupt, ensure};
use super::symbols::{Loader, same_declaration};
use super::{Persist, processes, saved};
use crate::api::failure::{Failure, FailureKind};
use crate::api::ticket::Ticket;
use crate::contract::choice::Chooser;
use crate::contract::code::Code;
use crate::contract::query_code::{LocationOf, QueryCode};
use crate::machine::Machine;
use crate::machine::resume::{Asked, Held, Traffic};

const STRAYS: &str = "the program's rules do not lead to its running step: they were edited, or one \
    depends on more than the state and the replies, such as the order of a `HashSet`; \
    `Snapshot::restore_with_step_begun_again` restores it without that step";

#[derive(Clone, Copy, PartialEq)]
pub enum RunningStep {
    GoesOn,
    BeginsAgain,
}

pub fn machine<P: Persist>(saved: &saved::Machine, running: RunningStep) -> Outcome<Machine<P>> {
    if saved.name != P::NAME {
        return Err(RestoreErrorKind::OtherMachine
            .because(format_args!("it is of the machine {:?}", saved.name)));
    }
    let state: P = state(&saved.state)?;
    let is_over = saved.failure.is_some() || P::Code::halted(&state);
    ensure(saved.step.is_none() || !is_over, "a step runs after a halt or a failure")?;
    let traffic = Restorer::new(&state, saved).traffic(saved)?;
    let failure = saved.failure.as_ref().map(|saved::Failure { kind, message }| {
        let kind = match kind {
            saved::FailureKind::Fail => FailureKind::Fail,
            saved::FailureKind::Clash => FailureKind::Clash,
            saved::FailureKind::Fault => FailureKind::Fault,
            saved::FailureKind::Invariant => FailureKind::Invariant,
        };
        Failure::new(kind, message.clone())
    });
    match running {
        RunningStep::BeginsAgain => Ok(Machine::resume_between_steps(state, traffic, failure)),
        RunningStep::GoesOn if traffic.follows_from(&state) => {
            Ok(Machine::resume(state, traffic, failure))
        }
        RunningStep::GoesOn => Err(RestoreErrorKind::Step.because(STRAYS)),
    }
}

fn state<P: Persist>(symbols: &[saved::Symbol]) -> Outcome<P> {
    let mut loader =
        Loader { symbols: symbols.iter().map(|symbol| (&*symbol.name, symbol)).collect() };
    ensure(loader.symbols.len() == symbols.len(), "a symbol is saved twice")?;
    ensure(loader.symbols.contains_key("halt"), "it has no value for `halt`")?;
    let state = P::load_state(&mut loader)?;
    match loader.symbols.keys().next() {
        Some(name) => Err(RestoreErrorKind::Symbol.because(format_args!(
            "it has a value for {name:?}, which the program does not declare"
        ))),
        None => Ok(state),
    }
}

struct Restorer<'a, P> {
    state: &'a P,
    /// Whether each external symbol is declared as it was saved.
    externals: BTreeMap<&'a str, Outcome<()>>,
    removed: &'a [String],
}

impl<'a, P: Persist> Restorer<'a, P> {
    fn new(state: &'a P, saved: &'a saved::Machine) -> Self {
        let declared: BTreeMap<_, _> = P::EXTERNALS.iter().copied().collect();
        let check = |saved::External { name, declaration }: &'a _| {
            Some((
                name.as_str(),
                same_declaration(name, declaration.as_deref(), declared.get(&**name)?),
            ))
        };
        Self {
            state,
            externals: saved.externals.iter().filter_map(check).collect(),
            removed: &saved.removed,
        }
    }

    fn traffic(&self, saved: &saved::Machine) -> Outcome<Traffic<P>> {
        let running = saved.step.as_ref().map_or(&[][..], |step| &step.queries);
        let first = saved.next_ticket.wrapping_sub(running.len() as u64);
        ensure(
            first <= saved.next_ticket && saved.next_ticket < 1 << 63,
            "its ticket counter is out of range",
        )?;
        let late = saved.late.iter().map(|issued| issued.ticket);
        let untaken = saved.untaken.iter().map(|untaken| untaken.ticket);
        ensure(
            late.chain([first]).is_sorted_by(|a, b| a < b)
                && untaken.chain([saved.next_ticket]).is_sorted_by(|a, b| a < b)
                && running.iter().map(|issued| issued.ticket).eq(first..saved.next_ticket),
            "its tickets are out of order or beyond its ticket counter",
        )?;
        let late = saved.late.iter().map(|issued| Ok((Ticket(issued.ticket), self.asked(issued)?)));
        let kept = |it: &saved::Issued| {
            (!self.removed.contains(&it.query.symbol)).then(|| self.asked(it)).transpose()
        };
        let chooser = saved.choices.clone().map(|saved::Choices { seed, steps, picks }| Chooser {
            seed,
            steps,
            picks,
            ..Chooser::default()
        });
        let mut traffic = Traffic {
            chooser: chooser.unwrap_or_default(),
            first_ticket: Ticket(first),
            untaken: Vec::new(),
            late: late.collect::<Outcome<_>>()?,
            step: running.iter().map(kept).collect::<Outcome<_>>()?,
            rounds: Vec::new(),
            held: Vec::new(),
            processes: None,
            timers: saved.timers.as_ref().map(|saved::Timers { time, deadlines }| {
                (*time, deadlines.iter().map(|(ticket, at)| (Ticket(*ticket), *at)).collect())
            }),
        };
        for (asked, place) in traffic.step.iter_mut().zip(&saved.places) {
            asked.iter_mut().for_each(|asked| asked.place = *place);
        }
        if let Some(step) = &saved.step {
            self.step(step, !saved.places.is_empty(), &mut traffic)?;
            self.held(step, &mut traffic)?;
        }
        for saved::Untaken { ticket, query } in &saved.untaken {
            let ticket = Ticket(*ticket);
            let query = self.query(query)?;
            let twin = find_late(&traffic, ticket)
                .or(index_in(&traffic, ticket.0).and_then(|index| traffic.step[index].as_ref()));
            ensure(
                twin.is_none_or(|twin| P::Code::same_query(&twin.query, &query)),
                "one ticket has two queries",
            )?;
            traffic.untaken.push((ticket, query));
        }
        if let Some(saved) = &saved.processes {
            traffic.processes =
                Some(processes::read(saved, &mut traffic, |reply| self.reply(reply))?);
        }
        Ok(traffic)
    }

    fn step(&self, step: &saved::Step, has_places: bool, traffic: &mut Traffic<P>) -> Outcome<()> {
        ensure(!step.queries.is_empty(), "a step runs without a query")?;
        // The symbol may have been `must_vary`. The rules then no longer lead to the step.
        ensure(!traffic.has_repeated_query() || has_places, "a query is issued twice in one step")?;
        let mut is_open = alloc::vec![true; traffic.step.len()];
        for ticket in &step.cancelled {
            let index = index_in(traffic, *ticket)
                .filter(|index| step.queries[*index].locations.is_empty());
            let index = index.ok_or_else(|| {
                corrupt("a cancelled ticket is not the step's, or has a reply location")
            })?;
            is_open[index] = false;
            traffic.step[index].iter_mut().for_each(|asked| asked.is_cancelled = true);
        }
        for saved in step.rounds.iter().chain([&step.next_round]) {
            let mut round = Vec::new();
            for saved in saved.iter().filter(|it| !self.removed.contains(&it.symbol)) {
                let reply = self.reply(saved)?;
                let index = index_in(traffic, saved.ticket).filter(|index| {
                    core::mem::take(&mut is_open[*index])
                        && traffic.step[*index]
                            .as_ref()
                            .is_some_and(|it| P::Code::answers(&it.query, &reply))
                });
                round.push((
                    index.ok_or_else(|| corrupt("a reply fits no open query of the step"))?,
                    reply,
                ));
            }
            traffic.rounds.push(round);
        }
        Ok(())
    }

    fn held(&self, step: &saved::Step, traffic: &mut Traffic<P>) -> Outcome<()> {
        let answered = step.rounds.iter().chain([&step.next_round]).map(Vec::len).sum();
        let positions = step.held.iter().map(|held| held.after as usize).chain([answered]);
        ensure(positions.is_sorted(), "its held replies are out of order")?;
        let mut tickets = alloc::collections::BTreeSet::new();
        for saved::Held { after, reply, locations } in &step.held {
            let ticket = Ticket(reply.ticket);
            let is_free = ticket < traffic.first_ticket && find_late(traffic, ticket).is_none();
            ensure(is_free && tickets.insert(ticket), "a held reply's ticket is in use")?;
            ensure(!locations.is_empty(), "a held reply has no reply location")?;
            let location = self.locations(&reply.symbol, locations)?;
            let reply = self.reply(reply)?;
            traffic.held.push(Held { after: *after, ticket, location, reply });
        }
        Ok(())
    }

    fn check_external(&self, name: &str) -> Outcome<()> {
        self.externals.get(name).cloned().unwrap_or_else(|| {
            Err(RestoreErrorKind::Symbol.because(format_args!(
                "it has a query or reply of {name:?}, which is not declared"
            )))
        })
    }

    fn asked(&self, saved::Issued { query, locations, .. }: &saved::Issued) -> Outcome<Asked<P>> {
        Ok(Asked {
            query: self.query(query)?,
            locations: self.locations(&query.symbol, locations)?,
            is_cancelled: false,
            place: 0,
        })
    }

    fn query(&self, saved::Query { symbol, arguments }: &saved::Query) -> Outcome<P::Query> {
        self.check_external(symbol)?;
        P::load_query(symbol, arguments)?.ok_or_else(|| {
            RestoreErrorKind::Symbol
                .because(format_args!("a query of `{symbol}` has the wrong number of arguments"))
        })
    }

    fn reply(&self, saved::Reply { symbol, value, .. }: &saved::Reply) -> Outcome<P::Reply> {
        self.check_external(symbol)?;
        P::load_reply(symbol, value)?.ok_or_else(|| {
            RestoreErrorKind::Symbol.because(format_args!("`{symbol}` has no replies"))
        })
    }

    fn locations(&self, external: &str, saved: &[saved::Location]) -> Outcome<Vec<LocationOf<P>>> {
        if saved.len() > 1 && !P::Code::FLAGS.shares_queries {
            return Err(RestoreErrorKind::Symbol
                .because("a query has more reply locations than the rules give one"));
        }
        let location = |saved::Location { symbol, key }: &_| {
            P::load_location(self.state, external, symbol, key)?.ok_or_else(|| {
                RestoreErrorKind::Symbol.because(format_args!(
                    "no rule sends a reply of {external:?} to {symbol:?} at {key:?}"
                ))
            })
        };
        saved.iter().map(location).collect()
    }
}

fn index_in<P: Persist>(traffic: &Traffic<P>, ticket: u64) -> Option<usize> {
    let index = usize::try_from(ticket.checked_sub(traffic.first_ticket.0)?).ok();
    index.filter(|index| *index < traffic.step.len())
}

fn find_late<P: Persist>(traffic: &Traffic<P>, ticket: Ticket) -> Option<&Asked<P>> {
    let index = traffic.late.binary_search_by_key(&ticket, |(ticket, _)| *ticket).ok()?;
    Some(&traffic.late[index].1)
}
