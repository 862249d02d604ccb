//! Events from other tasks that wait for the result.

use alloc::boxed::Box;
use core::fmt::{self, Debug, Display};

use tokio::sync::{TryAcquireError, oneshot};

use super::events::EventSink;
use super::handle::Handle;
use super::persist::Receipt;
use crate::contract::call::{Call, NoResult};
use crate::contract::process::Reactive;
use crate::machine::processes::SendError;

impl<P: Reactive<Event: Send> + 'static> Handle<P> {
    /// Queues an event as [`send`](Self::send) does, and gives its result once the
    /// [hook](crate::Driver::persist), if there is one, has saved the step that made it.
    ///
    /// Dropping the future does not withdraw the event. Its result is then dropped, and so it is if
    /// the machine goes on from a snapshot.
    ///
    /// # Errors
    /// If the event is refused, its process ends without a result, or the driver stops first.
    pub async fn call<T: Send + 'static>(
        &self,
        call: Call<P, T>,
    ) -> Result<T, CallError<P::Event>> {
        let Call { event, unwrap } = call;
        let (sender, result) = oneshot::channel();
        let answering = move |machine: &mut dyn EventSink<P>, number| {
            let end = machine.take_end(number).flatten();
            let result = end.and_then(|end| unwrap(end).ok());
            Box::new(move || drop(sender.send(result))) as Receipt
        };
        let room = self.permits.room.acquire().await.map_err(|_| TryAcquireError::Closed);
        self.post(event, room, Some(Box::new(answering))).await.map_err(CallError::Refused)?;
        result.await.map_err(|_| CallError::Stopped)?.ok_or(CallError::NoResult)
    }
}

/// Why [`Handle::call`] has given no result.
///
/// *Needs the feature `tokio`.*
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CallError<E> {
    /// The machine did not take the event.
    Refused(SendError<E>),
    /// The machine took the event, and has halted or dropped its process.
    NoResult,
    /// The machine took the event, and the driver stopped before a result was saved.
    Stopped,
}

impl<E: Debug> Display for CallError<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Refused(error) => Display::fmt(error, f),
            Self::NoResult => Display::fmt(&NoResult, f),
            Self::Stopped => f.write_str("the driver has stopped before the call had a result"),
        }
    }
}

impl<E: Debug> core::error::Error for CallError<E> {}
