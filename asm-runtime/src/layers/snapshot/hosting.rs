//! What `asm-durable` needs of a machine beyond its public calls. A host knows calls by their numbers,
//! and keeps their results as parcels.

use alloc::vec::Vec;

use super::error::Outcome;
use super::text::{Storable, decode};
use super::{Parcel, Persist};
use crate::api::link_error::LinkError;
use crate::contract::call::Call;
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
pub fn take_results<P: Persist>(machine: &mut Machine<P>) -> Outcome<Vec<(u64, Option<Parcel>)>> {
    let ended = machine.calls().map(|calls| calls.results()).unwrap_or_default();
    let parcels = ended
        .into_iter()
        .map(|(number, end)| Ok((number, end.map(Parcel::of_frame::<P>).transpose()?)));
    let parcels = parcels.collect::<Outcome<Vec<_>>>()?;
    parcels.iter().for_each(|(number, _)| machine.forget_call(*number));
    Ok(parcels)
}

/// Whether `main` has returned a result that it declares.
pub fn has_result<P: Persist>(machine: &Machine<P>) -> bool {
    machine.calls().is_some_and(|calls| calls.end_of_main.is_some())
}

/// The event of a call, and what reads its result. That gives `None` for the result of another event.
pub fn split<P: Persist + Reactive, T>(
    Call { event, unwrap }: Call<P, T>,
) -> (P::Event, impl Fn(&Parcel) -> Outcome<Option<T>> + Send + Sync) {
    (event, move |result: &Parcel| Ok(unwrap(result.to_frame::<P>(Stage::Result)?).ok()))
}

pub fn load_link_reply<Reply: LinkReply<Value: Storable>>(
    outcome: Result<&str, LinkError>,
) -> Outcome<Reply> {
    Ok(Reply::of(match outcome {
        Ok(text) => Ok(decode(text)?),
        Err(error) => Err(error),
    }))
}
