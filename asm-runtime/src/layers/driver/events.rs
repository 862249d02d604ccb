//! Events from other tasks, and the bound on how many are queued.

use alloc::boxed::Box;
use alloc::collections::BTreeMap;
use alloc::sync::Arc;
use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering::Relaxed;

use tokio::sync::{Semaphore, SemaphorePermit, TryAcquireError, oneshot};

use super::handle::{Handle, Request};
use super::persist::Receipt;
use crate::contract::code::Code;
use crate::contract::observer::Observer;
use crate::contract::process::{FrameOf, Reactive};
use crate::contract::program::Program;
use crate::machine::Machine;
use crate::machine::calls::Caller;
use crate::machine::processes::{SendError, SendErrorKind};

const DEFAULT_LIMIT: usize = 1024;

/// A machine that takes events. The trait hides the observer from a handle, whose type does not
/// name it.
pub trait EventSink<P> {
    /// Queues an event. If it is called, this gives the number of the call.
    fn admit(&mut self, event: FrameOf<P>, is_called: bool) -> Option<u64>
    where
        P: Program;

    fn take_end(&mut self, number: u64) -> Option<Option<FrameOf<P>>>
    where
        P: Program;
}

impl<P: Program, O: Observer<P>> EventSink<P> for Machine<P, O> {
    fn admit(&mut self, event: FrameOf<P>, is_called: bool) -> Option<u64> {
        if is_called {
            return Some(self.admit_call(event, Caller::Passing));
        }
        Machine::admit(self, event);
        None
    }

    fn take_end(&mut self, number: u64) -> Option<Option<FrameOf<P>>> {
        Machine::take_end(self, number)
    }
}

/// Takes the result of the call with this number, and gives what tells it to the caller.
pub type Answering<P> = Box<dyn FnOnce(&mut dyn EventSink<P>, u64) -> Receipt + Send>;
/// Queues an event, and gives the caller who waits for its result, if there is one.
type Admission<P> = Box<dyn FnOnce(&mut dyn EventSink<P>) -> Option<(u64, Answering<P>)> + Send>;

/// Those who wait for results, by the numbers of their calls.
pub type Callers<P> = BTreeMap<u64, Answering<P>>;

pub struct Post<P> {
    admission: Admission<P>,
    receipt: oneshot::Sender<()>,
}

/// What the handles share with the driver.
pub struct EventPermits {
    /// An event has a permit from before it is posted until its process starts.
    pub room: Semaphore,
    has_halted: AtomicBool,
}

impl<P: Reactive<Event: Send> + 'static> Handle<P> {
    /// Queues an event, and is ready once the machine has it and the [hook](crate::Driver::persist),
    /// if there is one, has saved it. While the [queue is full](crate::Driver::max_queued_events), it waits
    /// for room. Dropping the future after that does not withdraw the event.
    ///
    /// # Errors
    /// If the machine has halted, or the driver stops first.
    pub async fn send(&self, event: P::Event) -> Result<(), SendError<P::Event>> {
        let room = self.permits.room.acquire().await.map_err(|_| TryAcquireError::Closed);
        self.post(event, room, None).await
    }

    /// As [`send`](Self::send), but it does not wait for room.
    ///
    /// # Errors
    /// As [`send`](Self::send), or at once if the queue is full.
    pub async fn try_send(&self, event: P::Event) -> Result<(), SendError<P::Event>> {
        self.post(event, self.permits.room.try_acquire(), None).await
    }

    pub(super) async fn post(
        &self,
        event: P::Event,
        room: Result<SemaphorePermit<'_>, TryAcquireError>,
        answering: Option<Answering<P>>,
    ) -> Result<(), SendError<P::Event>> {
        match room {
            Ok(permit) => permit.forget(),
            Err(TryAcquireError::NoPermits) => {
                return Err(SendError { kind: SendErrorKind::Full, event });
            }
            Err(TryAcquireError::Closed) => return Err(self.refusal(event)),
        }
        let (receipt, accepted) = oneshot::channel();
        let copy = event.clone();
        let admission = Box::new(move |machine: &mut dyn EventSink<P>| {
            machine.admit(P::frame(copy), answering.is_some()).zip(answering)
        });
        // If the driver has stopped, the receipt is dropped with the request.
        _ = self.submit(Request::Event(Post { admission, receipt }));
        accepted.await.map_err(|_| self.refusal(event))
    }

    fn refusal(&self, event: P::Event) -> SendError<P::Event> {
        let has_halted = self.permits.has_halted.load(Relaxed);
        SendError {
            kind: if has_halted { SendErrorKind::Halted } else { SendErrorKind::Stopped },
            event,
        }
    }
}

/// The driver's end of the [`EventPermits`].
pub struct EventLimiter {
    permits: Option<Arc<EventPermits>>,
    limit: usize,
    /// The permits of the events that the machine has been given.
    held: usize,
}

impl EventLimiter {
    pub fn new() -> Self {
        Self { permits: None, limit: DEFAULT_LIMIT, held: 0 }
    }

    pub fn permits(&mut self) -> Arc<EventPermits> {
        let permits = || {
            Arc::new(EventPermits { room: Semaphore::new(self.limit), has_halted: false.into() })
        };
        Arc::clone(self.permits.get_or_insert_with(permits))
    }

    pub fn set_limit(&mut self, limit: usize) {
        let limit = limit.clamp(1, Semaphore::MAX_PERMITS);
        match &self.permits {
            Some(permits) if limit < self.limit => {
                self.limit -= permits.room.forget_permits(self.limit - limit)
            }
            Some(permits) => {
                permits.room.add_permits(limit - core::mem::replace(&mut self.limit, limit))
            }
            None => self.limit = limit,
        }
    }

    /// Gives the machine an event. It returns the receipt, unless the event is refused.
    pub fn admit<P: Program>(
        &mut self,
        post: Post<P>,
        callers: &mut Callers<P>,
        machine: &mut Machine<P, impl Observer<P>>,
    ) -> Option<Receipt> {
        self.held += 1;
        if P::Code::halted(machine.state()) {
            self.note_halt(true);
            return None;
        }
        callers.extend((post.admission)(machine));
        Some(Box::new(move || _ = post.receipt.send(())))
    }

    /// Makes room for as many events as have started.
    #[inline]
    pub fn release<P: Program>(&mut self, machine: &Machine<P, impl Observer<P>>) {
        if let Some(permits) = self.permits.as_ref().filter(|_| self.held > 0) {
            let started = self.held.saturating_sub(machine.queued_events());
            permits.room.add_permits(started);
            self.held -= started;
        }
    }

    fn note_halt(&self, has_halted: bool) {
        self.permits.iter().for_each(|permits| permits.has_halted.store(has_halted, Relaxed));
    }

    pub fn close(&mut self, has_halted: bool) {
        self.note_halt(has_halted);
        self.permits.take().into_iter().for_each(|permits| permits.room.close());
        self.held = 0;
    }
}

impl Drop for EventLimiter {
    fn drop(&mut self) {
        self.close(false);
    }
}
