//! A link's route, as it is stored.

use asm_runtime::__private::{Act, Link, hosting};

use super::codec::Codec;
use super::input::{Address, Arrival, Caller, Fresh, Input, News};
use crate::checksum::checksum;
use crate::durable::Durable;
use crate::error::{ErrorKind, Result};
use crate::limits::check_id;
use crate::time::Time;

/// Makes the input that a link gives its target.
pub type Pack = fn(&Codec, Link, Address, Time) -> Result<Input>;

/// The numbers of a new machine follow from its link. So a sender that is restored from a backup starts a
/// machine whose queries have the same keys as before.
pub fn pack<P: Durable>(codec: &Codec, link: Link, from: Address, at: Time) -> Result<Input> {
    check_id("the id", &link.id)?;
    let other_type = || ErrorKind::Invalid.because("it goes to another type");
    let incarnation = checksum(&[&from.query.mark.to_le_bytes(), &from.query.ticket.to_le_bytes()]);
    let fresh = link.start.map(|state| {
        let state = state.downcast::<P>().map_err(|_| other_type())?;
        let seed = checksum(&[&incarnation.to_le_bytes()]);
        Ok(Fresh { incarnation, snapshot: codec.save_new(*state, seed)? })
    });
    let fresh = fresh.transpose()?;
    let (event, wants_result) = match link.act {
        Act::Call(event, _) => (event, true),
        Act::Send(event) => (event, false),
        Act::Run(_) => {
            let Fresh { incarnation, snapshot } = fresh.ok_or_else(other_type)?;
            return Ok(Input::Start { incarnation, snapshot, at, parent: Some(from) });
        }
    };
    let event = codec
        .pack_and_keep("the event", hosting::event_of_link::<P>(&*event).ok_or_else(other_type)?)?;
    let caller = Some(Caller::Link { from, wants_result });
    let news = News::Event { event, idempotency_key: None, caller, or_start: fresh.map(Box::new) };
    Ok(Input::Arrival(Arrival { at, news }))
}
