//! A machine to its stored form.

use alloc::boxed::Box;
use alloc::string::ToString;
use alloc::vec::Vec;

use super::values::{Outcome, Saver};
use super::{Persist, format};
use crate::engine::exchange::{Carrier, Exchange};
use crate::engine::observer::Observer;
use crate::machine::Machine;
use crate::notions::code::{Code, LocationOf};
use crate::notions::failure::{Failure, FailureKind};
use crate::notions::ticket::Ticket;

pub fn snapshot<P: Persist, O: Observer<P>>(machine: &Machine<P, O>) -> Outcome<format::Versioned> {
    let mut saver = Saver::default();
    P::save_state(machine.state(), &mut saver)?;
    let external = |(name, declaration): &(&str, &str)| format::External {
        name: name.to_string(),
        declaration: declaration.to_string(),
    };
    let mut saved = format::Machine {
        name: P::NAME.into(),
        state: saver.symbols,
        externals: P::EXTERNALS.iter().map(external).collect(),
        next_ticket: 0,
        untaken: Vec::new(),
        late: Vec::new(),
        step: None,
        failure: machine.failure().map(failure),
    };
    if let Some(exchange) = machine.engine.exchange.get() {
        saved.next_ticket = exchange.queries.ticket(exchange.queries.len).0;
        for (ticket, untaken) in exchange.untaken() {
            saved.untaken.push(format::Untaken { ticket: ticket.0, query: query::<P>(untaken)? });
        }
        for (ticket, open) in exchange.late.iter() {
            saved.late.push(issued(exchange, ticket, &open.query, Some(&open.location))?);
        }
        saved.step = exchange.is_running().then(|| step(exchange)).transpose()?;
    }
    Ok(format::Versioned::Current(Box::new(saved)))
}

fn step<P: Persist>(exchange: &Exchange<P>) -> Outcome<format::Step> {
    let mut step = format::Step {
        queries: Vec::new(),
        cancelled: Vec::new(),
        rounds: Vec::new(),
        next_round: Vec::new(),
        held: Vec::new(),
    };
    for (index, entry) in exchange.queries.iter().enumerate() {
        let ticket = exchange.queries.ticket(index);
        step.queries.push(issued(exchange, ticket, &entry.query, entry.location.as_ref())?);
        step.cancelled.extend(entry.is_cancelled.then_some(ticket.0));
    }
    for round in exchange.arrived().chunk_by(|a, b| a.1.round == b.1.round) {
        let replies = round
            .iter()
            .map(|(index, answer)| reply::<P>(exchange.queries.ticket(*index), &answer.reply));
        let replies = replies.collect::<Outcome<_>>()?;
        if round[0].1.round > exchange.seen {
            step.next_round = replies;
        } else {
            step.rounds.push(replies);
        }
    }
    for held in &exchange.held {
        let locations = locations(exchange, held.ticket, Some(&held.location))?;
        step.held.push(format::Held {
            after: held.after,
            reply: reply::<P>(held.ticket, &held.reply)?,
            locations,
        });
    }
    Ok(step)
}

fn issued<P: Persist>(
    exchange: &Exchange<P>,
    ticket: Ticket,
    asked: &P::Query,
    first: Option<&LocationOf<P>>,
) -> Outcome<format::Issued> {
    Ok(format::Issued {
        ticket: ticket.0,
        query: query::<P>(asked)?,
        locations: locations(exchange, ticket, first)?,
    })
}

fn locations<P: Persist>(
    exchange: &Exchange<P>,
    ticket: Ticket,
    first: Option<&LocationOf<P>>,
) -> Outcome<Vec<format::Location>> {
    let all = first.into_iter().chain(exchange.queries.further_locations(ticket));
    all.map(|location| {
        P::save_location(location)
            .map(|(symbol, key)| format::Location { symbol: symbol.into(), key })
    })
    .collect()
}

fn query<P: Persist>(query: &P::Query) -> Outcome<format::Query> {
    Ok(format::Query {
        symbol: P::Code::symbol(query).into(),
        arguments: P::save_arguments(query)?,
    })
}

fn reply<P: Persist>(ticket: Ticket, reply: &P::Reply) -> Outcome<format::Reply> {
    P::save_reply(reply).map(|(symbol, value)| format::Reply {
        ticket: ticket.0,
        symbol: symbol.into(),
        value,
    })
}

fn failure(failure: &Failure) -> format::Failure {
    let kind = match failure.kind() {
        FailureKind::Fail => format::FailureKind::Fail,
        FailureKind::Clash => format::FailureKind::Clash,
        FailureKind::Fault => format::FailureKind::Fault,
        FailureKind::Invariant => format::FailureKind::Invariant,
    };
    format::Failure { kind, message: failure.to_string() }
}
