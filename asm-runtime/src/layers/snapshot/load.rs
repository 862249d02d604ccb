//! A stored form to a machine. Nothing in it is trusted.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::format;
use alloc::vec::Vec;

use super::values::{Loader, Outcome, same_declaration};
use super::{Persist, format};
use crate::engine::exchange::{Carrier, Exchange, Heap, Held, Open, Queries};
use crate::machine::Machine;
use crate::notions::code::{Code, LocationOf};
use crate::notions::failure::{Failure, FailureKind};
use crate::notions::ticket::Ticket;
use crate::pure::evaluation::Verdict;
use crate::pure::history::History;

fn ensure(holds: bool, otherwise: &str) -> Outcome<()> {
    if holds { Ok(()) } else { Err(otherwise.into()) }
}

pub fn machine<P: Persist>(mut saved: format::Machine) -> Outcome<Machine<P>> {
    if saved.name != P::NAME {
        return Err(format!("it is of the machine {:?}", saved.name));
    }
    let state: P = state(core::mem::take(&mut saved.state))?;
    let is_over = saved.failure.is_some() || P::Code::halted(&state);
    ensure(saved.step.is_none() || !is_over, "a step runs after a halt or a failure")?;
    let mut exchange = Exchange::<P>::new();
    Restorer { state: &state, externals: &saved.externals, exchange: &mut exchange }
        .traffic(&saved)?;

    let mut machine = Machine::new(state);
    if let Some(place) = machine.engine.exchange.get_mut() {
        *place = exchange;
    }
    machine.engine.failure = saved.failure.map(|format::Failure { kind, message }| {
        let kind = match kind {
            format::FailureKind::Fail => FailureKind::Fail,
            format::FailureKind::Clash => FailureKind::Clash,
            format::FailureKind::Fault => FailureKind::Fault,
            format::FailureKind::Invariant => FailureKind::Invariant,
        };
        Failure::new(kind, message)
    });
    Ok(machine)
}

fn state<P: Persist>(symbols: Vec<format::Symbol>) -> Outcome<P> {
    let count = symbols.len();
    let mut loader = Loader {
        symbols: symbols.into_iter().map(|symbol| (symbol.name.clone(), symbol)).collect(),
    };
    ensure(loader.symbols.len() == count, "a symbol is saved twice")?;
    ensure(loader.symbols.contains_key("halt"), "it has no value for `halt`")?;
    let state = P::load_state(&mut loader)?;
    match loader.symbols.keys().next() {
        Some(name) => {
            Err(format!("it has a value for {name:?}, which the program does not declare"))
        }
        None => Ok(state),
    }
}

struct Restorer<'a, P: Persist> {
    state: &'a P,
    externals: &'a [format::External],
    exchange: &'a mut Exchange<P>,
}

impl<P: Persist> Restorer<'_, P> {
    fn traffic(&mut self, saved: &format::Machine) -> Outcome<()> {
        let running = saved.step.as_ref().map_or(&[][..], |step| &step.queries);
        let first = saved
            .next_ticket
            .checked_sub(running.len() as u64)
            .filter(|_| saved.next_ticket < 1 << 63);
        let first = first.ok_or("its ticket counter is out of range")?;
        let late = saved.late.iter().map(|issued| issued.ticket);
        let untaken = saved.untaken.iter().map(|untaken| untaken.ticket);
        ensure(
            late.chain([first]).is_sorted_by(|a, b| a < b)
                && untaken.chain([saved.next_ticket]).is_sorted_by(|a, b| a < b)
                && running.iter().map(|issued| issued.ticket).eq(first..saved.next_ticket),
            "its tickets are out of order or beyond its ticket counter",
        )?;
        self.exchange.queries.first = first;

        for issued in &saved.late {
            let (ticket, query) = (Ticket(issued.ticket), self.query(&issued.query)?);
            let location = self.locations(ticket, &issued.query.symbol, &issued.locations)?;
            let location = location.ok_or("a late query has no reply location")?;
            self.exchange.late.insert(ticket, Open { query, location }, 0);
        }
        if let Some(step) = &saved.step {
            self.step(step)?;
            self.held(step, &saved.late)?;
        }
        let issued = saved.late.iter().chain(running);
        let known: BTreeMap<_, _> = issued.map(|issued| (issued.ticket, &issued.query)).collect();
        for format::Untaken { ticket, query } in &saved.untaken {
            let (query, twin) =
                (self.query(query)?, known.get(ticket).map(|twin| self.query(twin)).transpose()?);
            ensure(
                twin.is_none_or(|twin| P::Code::same_query(&twin, &query)),
                "one ticket has two queries",
            )?;
            self.exchange.outbox.push_back((Ticket(*ticket), query));
        }
        self.exchange.taken = self.exchange.queries.len;
        Ok(())
    }

    fn step(&mut self, step: &format::Step) -> Outcome<()> {
        // The machine has room only for as many queries as its rules can issue, so they are
        // checked in a store without a bound first.
        let mut queries = Queries::<P, Heap>::new();
        queries.first = self.exchange.queries.first;
        for issued in &step.queries {
            let query = self.query(&issued.query)?;
            ensure(queries.find(&query).is_none(), "a query is issued twice in one step")?;
            let location =
                self.locations(Ticket(issued.ticket), &issued.query.symbol, &issued.locations)?;
            queries.push(query, location);
        }
        for ticket in &step.cancelled {
            let entry = queries
                .get_mut(queries.index_of(Ticket(*ticket)))
                .filter(|entry| entry.location.is_none());
            entry
                .ok_or("a cancelled ticket is not the step's, or has a reply location")?
                .is_cancelled = true;
        }
        let (mut answered, mut rounds) = (BTreeSet::new(), Vec::new());
        for saved in step.rounds.iter().chain([&step.next_round]) {
            let mut round = Vec::new();
            for saved in saved {
                let (index, reply) = (queries.index_of(Ticket(saved.ticket)), self.reply(saved)?);
                let fits = queries.get(index).is_some_and(|entry| {
                    !entry.is_cancelled && P::Code::answers(&entry.query, &reply)
                });
                ensure(fits && answered.insert(index), "a reply fits no open query of the step")?;
                round.push((index, reply));
            }
            rounds.push(round);
        }
        self.check_against_rules(&mut queries, &rounds[..step.rounds.len()])?;

        for entry in queries.iter() {
            let index = self.exchange.queries.push(entry.query.clone(), entry.location.clone());
            self.exchange
                .queries
                .get_mut(index)
                .into_iter()
                .for_each(|copy| copy.is_cancelled = entry.is_cancelled);
        }
        for round in rounds {
            self.exchange.seen = self.exchange.answered;
            round.into_iter().for_each(|(index, reply)| self.exchange.accept(index, reply));
        }
        Ok(())
    }

    /// The rules may have been edited. They must still wait here, having issued these queries.
    fn check_against_rules(
        &self,
        queries: &mut Queries<P, Heap>,
        rounds: &[Vec<(usize, P::Reply)>],
    ) -> Outcome<()> {
        const CHANGED: &str = "the program's rules do not lead to its running step";
        let answer = |(index, reply): &(usize, P::Reply)| {
            Some((queries.get(*index)?.query.clone(), reply.clone()))
        };
        let history = History::<P> {
            rounds: rounds.iter().map(|round| round.iter().filter_map(answer).collect()).collect(),
        };
        let mut issued = BTreeSet::new();
        for (length, evaluation) in history.segments(self.state).enumerate() {
            ensure(evaluation.verdict() == Verdict::NotFinal, CHANGED)?;
            for cause in evaluation.caused().iter().chain(evaluation.announced()) {
                let index = queries.find(cause.query()).ok_or(CHANGED)?;
                issued.insert(index);
                if let (Some(location), Some(entry)) = (&cause.target, queries.get(index)) {
                    let mut saved = entry
                        .location
                        .iter()
                        .chain(self.exchange.queries.further_locations(queries.ticket(index)));
                    ensure(entry.is_cancelled || saved.any(|saved| saved == location), CHANGED)?;
                }
            }
            ensure(
                rounds.get(length).into_iter().flatten().all(|(index, _)| issued.contains(index)),
                CHANGED,
            )?;
        }
        ensure(issued.len() == queries.len, CHANGED)
    }

    fn held(&mut self, step: &format::Step, late: &[format::Issued]) -> Outcome<()> {
        let mut tickets: BTreeSet<_> = late.iter().map(|issued| issued.ticket).collect();
        let positions = step.held.iter().map(|held| held.after).chain([self.exchange.answered]);
        ensure(positions.is_sorted(), "its held replies are out of order")?;
        for format::Held { after, reply, locations } in &step.held {
            let ticket = Ticket(reply.ticket);
            ensure(
                ticket.0 < self.exchange.queries.first && tickets.insert(ticket.0),
                "a held reply's ticket is in use",
            )?;
            let location = self
                .locations(ticket, &reply.symbol, locations)?
                .ok_or("a held reply has no reply location")?;
            let reply = self.reply(reply)?;
            self.exchange.held.push(Held { after: *after, ticket, location, reply });
        }
        Ok(())
    }

    fn check_external(&self, name: &str) -> Outcome<()> {
        let saved = self.externals.iter().find(|external| external.name == name);
        match (saved, P::EXTERNALS.iter().find(|(declared, _)| *declared == name)) {
            (Some(saved), Some((_, declared))) => {
                same_declaration(name, &saved.declaration, declared)
            }
            _ => Err(format!("it has a query or reply of {name:?}, which is not declared")),
        }
    }

    fn query(&self, format::Query { symbol, arguments }: &format::Query) -> Outcome<P::Query> {
        self.check_external(symbol)?;
        P::load_query(symbol, arguments)?
            .ok_or_else(|| format!("a query of `{symbol}` has the wrong number of arguments"))
    }

    fn reply(&self, format::Reply { symbol, value, .. }: &format::Reply) -> Outcome<P::Reply> {
        self.check_external(symbol)?;
        P::load_reply(symbol, value)?.ok_or_else(|| format!("`{symbol}` has no replies"))
    }

    /// Gives the first location, and registers the others.
    fn locations(
        &mut self,
        ticket: Ticket,
        external: &str,
        saved: &[format::Location],
    ) -> Outcome<Option<LocationOf<P>>> {
        ensure(
            saved.len() < 2 || P::Code::SHARES_QUERIES,
            "a query has more reply locations than the rules give one",
        )?;
        let mut first = None;
        for format::Location { symbol, key } in saved {
            let location =
                P::load_location(self.state, external, symbol, key)?.ok_or_else(|| {
                    format!("no rule sends a reply of {external:?} to {symbol:?} at {key:?}")
                })?;
            match first {
                None => first = Some(location),
                Some(_) => self.exchange.queries.add_further_location(ticket, location),
            }
        }
        Ok(first)
    }
}
