//! What `asm-durable` needs of a machine beyond its public calls. A host knows calls by their numbers,
//! and keeps their results as parcels.

use alloc::string::String;
use alloc::vec::Vec;
use core::any::Any;

use super::error::{Outcome, RestoreErrorKind};
use super::text::{Storable, decode};
use super::{Parcel, Persist};
use crate::api::link_error::LinkError;
use crate::api::ticket::{Delivery, Ticket};
use crate::contract::call::{Call, NoResult};
use crate::contract::code::Code;
use crate::contract::process::{Reactive, Stage};
use crate::contract::route::LinkReply;
use crate::machine::Machine;
use crate::machine::calls::Caller;

/// Calls the event, and gives the number of the call unless the machine has halted.
pub fn call<P: Persist>(machine: &mut Machine<P>, event: &Parcel) -> Outcome<Option<u64>> {
    let frame = event.to_frame::<P>(Stage::Event)?;
    Ok((!P::Code::halted(machine.state())).then(|| machine.admit_call(frame, Caller::Lasting)))
}

/// Takes out the calls that have ended, each with its result if it has one.
pub fn take_results<P: Persist>(machine: &mut Machine<P>) -> Vec<(u64, Option<Outcome<Parcel>>)> {
    let ended = machine.calls().map(|calls| calls.results()).unwrap_or_default();
    let parcels = ended.into_iter().map(|(number, end)| (number, end.map(Parcel::of_frame::<P>)));
    let parcels: Vec<_> = parcels.collect();
    parcels.iter().for_each(|(number, _)| machine.forget_call(*number));
    parcels
}

/// Whether `main` has returned a result that it declares.
pub fn has_result<P: Persist>(machine: &Machine<P>) -> bool {
    machine.calls().is_some_and(|calls| calls.end_of_main().is_some())
}

/// How `main` has ended, if it has: with a result that it declares, with `()` at the halt, or with neither.
pub fn end_of_main<P: Persist>(
    machine: &Machine<P>,
) -> Outcome<Option<Result<Option<Parcel>, NoResult>>> {
    Ok(match machine.calls().and_then(|calls| calls.end_of_main()) {
        Some(end) => Some(Ok(Some(Parcel::of_frame::<P>(end)?))),
        None if !P::Code::halted(machine.state()) => None,
        None => Some(P::Code::FLAGS.end_of_main.map_or(Ok(None), |_| Err(NoResult))),
    })
}

/// The parcel of the event of a link, if that goes to a machine of `P`.
pub fn event_of_link<P: Persist + 'static>(event: &dyn Any) -> Option<Outcome<Parcel>> {
    event.downcast_ref().map(Parcel::of_frame::<P>)
}

/// The text of `()`.
pub const UNIT: &str = "null";

/// The text of the value in a result, once that is known to fit the program.
pub fn text_of_result<P: Persist>(result: &Parcel) -> Outcome<String> {
    result.to_frame::<P>(Stage::Result)?;
    Ok(result.value_of_result().unwrap_or(UNIT).into())
}

/// The event of a call, and what reads its result. That gives `None` for the result of another event.
pub fn split<P: Persist + Reactive, T>(
    Call { event, unwrap }: Call<P, T>,
) -> (P::Event, impl Fn(&Parcel) -> Outcome<Option<T>> + Send + Sync) {
    (event, move |result: &Parcel| Ok(unwrap(result.to_frame::<P>(Stage::Result)?).ok()))
}

/// Gives a link the result with this text, and says whether the machine has a use for it.
pub fn answer_link<P: Persist>(
    machine: &mut Machine<P>,
    ticket: Ticket,
    outcome: Result<&str, LinkError>,
) -> Outcome<bool> {
    let Some(query) = machine.open_query(ticket) else { return Ok(false) };
    let no_link =
        || RestoreErrorKind::Symbol.because(format_args!("{query:?} is no longer a link"));
    let reply = P::load_link_reply(query, outcome)?.ok_or_else(no_link)?;
    Ok(machine.reply(ticket, reply).is_ok_and(|delivery| delivery != Delivery::Discarded))
}

pub fn load_link_reply<Reply: LinkReply<Value: Storable>>(
    outcome: Result<&str, LinkError>,
) -> Outcome<Reply> {
    Ok(Reply::of(match outcome {
        Ok(text) => Ok(decode(text)?),
        Err(error) => Err(error),
    }))
}
