//! A machine to the current format.

use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::ops::Range;
use core::time::Duration;

use super::symbols::{Declared, Saver, list_apart};
use super::text::{Error, Writer};
use super::{Persist, Written, processes, saved, version_2};
use crate::api::failure::{Failure, FailureKind};
use crate::api::ticket::Ticket;
use crate::contract::choice::{Chooser, Pick};
use crate::contract::observer::Observer;
use crate::contract::query_code::QueryCode;
use crate::contract::step::answer::Answer;
use crate::machine::Machine;
use crate::machine::internals::{Known, Locations};

/// Saves the machine, and lends the result to `take`.
pub fn snapshot<P: Persist, O: Observer<P>, T>(
    machine: &Machine<P, O>,
    take: impl FnOnce(&version_2::Machine<&str>) -> T,
) -> Result<T, String> {
    let mut saver = Saver::new();
    let lists = P::save_state(machine.state(), &mut saver)
        .and_then(|()| lists(machine, &mut saver.out))
        .map_err(|why| format!("cannot save `{}`: {why}", P::NAME))?;
    let text = saver.out.finish();
    let symbol = |((name, declaration), value): (Declared, saved::Value<Range<usize>>)| {
        version_2::Symbol { name, declaration, value: value.map(|range| &text[range]) }
    };
    let external = |&(name, declaration)| version_2::External { name, declaration };
    let [untaken, late, step, places, choices, timers, processes] = lists.map(|range| &text[range]);
    let mut saved = version_2::Machine {
        name: P::NAME,
        state: saver.symbols.into_iter().map(symbol).collect(),
        externals: P::EXTERNALS.iter().map(external).collect(),
        next_ticket: machine.next_ticket().0,
        untaken,
        late,
        step,
        places,
        choices,
        timers,
        processes,
        failure: machine.failure().map(failure).into_iter().collect(),
        checksum: 0,
    };
    saved.checksum = saved.content_checksum();
    Ok(take(&saved))
}

/// Writes the fields from `untaken` to `processes`, and gives their places in the text.
fn lists<P: Persist, O: Observer<P>>(
    machine: &Machine<P, O>,
    out: &mut Writer,
) -> Result<[Range<usize>; 7], Error> {
    let untaken = |out: &mut Writer| {
        machine
            .untaken()
            .try_for_each(|(ticket, asked)| out.list(|out| query::<P>(ticket, asked, out)))
    };
    let places = machine.step_queries().filter(|_| P::Code::VARIES).map(|known| known.place);
    Ok([
        list_apart(out, untaken)?,
        list_apart(out, |out| machine.late_queries().try_for_each(|known| issued(&known, out)))?,
        list_apart(out, |out| if machine.is_in_step() { step(machine, out) } else { Ok(()) })?,
        out.apart(|out| out.numbers(places))?,
        list_apart(out, |out| machine.chooser().map_or(Ok(()), |chooser| choices(chooser, out)))?,
        list_apart(out, |out| timers(machine, out))?,
        list_apart(out, |out| machine.processes().map_or(Ok(()), |it| processes::write(&it, out)))?,
    ])
}

fn step<P: Persist, O: Observer<P>>(machine: &Machine<P, O>, out: &mut Writer) -> Written {
    out.list(|out| machine.step_queries().try_for_each(|known| issued(&known, out)))?;
    out.numbers(machine.step_queries().filter(|it| it.is_cancelled).map(|it| it.ticket.0))?;
    let mut answers: Vec<_> =
        machine.step_queries().filter_map(|it| Some((it.ticket, it.answer?))).collect();
    answers.sort_unstable_by_key(|(_, answer)| answer.position);
    let (seen, unseen) = answers.split_at(machine.replies().0 as usize);
    let round = |out: &mut Writer, round: &[(Ticket, &Answer<P::Reply>)]| {
        out.list(|out| {
            round.iter().try_for_each(|(ticket, answer)| reply::<P>(*ticket, &answer.reply, out))
        })
    };
    out.list(|out| seen.chunk_by(|a, b| a.1.round == b.1.round).try_for_each(|it| round(out, it)))?;
    round(out, unseen)?;
    out.list(|out| {
        machine.waiting_replies().try_for_each(|held| {
            out.list(|out| {
                out.number(held.after.into());
                reply::<P>(held.ticket, held.reply, out)?;
                locations(&held.locations, out)
            })
        })
    })
}

fn choices(chooser: &Chooser, out: &mut Writer) -> Written {
    out.number(chooser.seed);
    out.number(chooser.steps);
    let numbers = |pick: &Pick| [pick.place, pick.index as u64, pick.count as u64];
    out.list(|out| chooser.picks.iter().try_for_each(|pick| out.numbers(numbers(pick))))
}

fn timers<P: Persist, O: Observer<P>>(machine: &Machine<P, O>, out: &mut Writer) -> Written {
    let time = |out: &mut Writer, time: Duration| {
        out.numbers([time.as_secs(), time.subsec_nanos().into()])
    };
    if machine.next_deadline().is_none() {
        return Ok(());
    }
    time(out, machine.time())?;
    out.list(|out| {
        machine.deadlines().try_for_each(|(deadline, ticket)| {
            out.list(|out| {
                out.number(ticket.0);
                time(out, deadline)
            })
        })
    })
}

fn issued<P: Persist>(known: &Known<'_, P>, out: &mut Writer) -> Written {
    out.list(|out| {
        query::<P>(known.ticket, known.query, out)?;
        locations(&known.locations, out)
    })
}

fn locations<P: Persist>(locations: &Locations<'_, P>, out: &mut Writer) -> Written {
    out.list(|out| locations.iter().try_for_each(|it| out.list(|out| P::save_location(it, out))))
}

fn query<P: Persist>(ticket: Ticket, query: &P::Query, out: &mut Writer) -> Written {
    out.number(ticket.0);
    out.word(P::Code::symbol(query));
    out.list(|out| P::save_arguments(query, out))
        .map_err(|error| error.within(P::Code::symbol(query)))
}

pub fn reply<P: Persist>(ticket: Ticket, reply: &P::Reply, out: &mut Writer) -> Written {
    let symbol = P::Code::EXTERNALS[P::Code::replied(reply).0].name;
    out.list(|out| {
        out.number(ticket.0);
        out.word(symbol);
        P::save_reply(reply, out).map_err(|error| error.within(symbol))
    })
}

fn failure(failure: &Failure) -> saved::Failure {
    let kind = match failure.kind() {
        FailureKind::Fail => saved::FailureKind::Fail,
        FailureKind::Clash => saved::FailureKind::Clash,
        FailureKind::Fault => saved::FailureKind::Fault,
        FailureKind::Invariant => saved::FailureKind::Invariant,
    };
    saved::Failure { kind, message: failure.to_string() }
}
