//! Events from other tasks, and the bound on how many are queued.

use alloc::boxed::Box;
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
use crate::machine::processes::{SendError, SendErrorKind};

const DEFAULT_LIMIT: usize = 1024;

/// A machine, to a handle whose type says nothing of its program.
pub trait Door<P> {
    fn admit(&mut self, event: FrameOf<P>)
    where
        P: Program;
}

impl<P: Program, O: Observer<P>> Door<P> for Machine<P, O> {
    fn admit(&mut self, event: FrameOf<P>) {
        Machine::admit(self, event);
    }
}

type Admission<P> = Box<dyn FnOnce(&mut dyn Door<P>) + Send>;

pub struct Post<P> {
    admission: Admission<P>,
    receipt: oneshot::Sender<()>,
}

/// What the handles share with the driver.
pub struct Gate {
    /// An event has a permit from before it is posted until its process starts.
    room: Semaphore,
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
        self.post(event, self.gate.room.acquire().await.map_err(|_| TryAcquireError::Closed)).await
    }

    /// As [`send`](Self::send), but it does not wait for room.
    ///
    /// # Errors
    /// As [`send`](Self::send), or at once if the queue is full.
    pub async fn try_send(&self, event: P::Event) -> Result<(), SendError<P::Event>> {
        self.post(event, self.gate.room.try_acquire()).await
    }

    async fn post(
        &self,
        event: P::Event,
        room: Result<SemaphorePermit<'_>, TryAcquireError>,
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
        let admission = Box::new(move |machine: &mut dyn Door<P>| machine.admit(P::frame(copy)));
        // If the driver has stopped, the receipt is dropped with the request.
        drop(self.requests.send(Request::Event(Post { admission, receipt })));
        accepted.await.map_err(|_| self.refusal(event))
    }

    fn refusal(&self, event: P::Event) -> SendError<P::Event> {
        let has_halted = self.gate.has_halted.load(Relaxed);
        SendError {
            kind: if has_halted { SendErrorKind::Halted } else { SendErrorKind::Stopped },
            event,
        }
    }
}

/// The driver's end of a [`Gate`].
pub struct Gatekeeper {
    gate: Option<Arc<Gate>>,
    limit: usize,
    /// The permits of the events that the machine has been given.
    held: usize,
}

impl Gatekeeper {
    pub fn new() -> Self {
        Self { gate: None, limit: DEFAULT_LIMIT, held: 0 }
    }

    pub fn gate(&mut self) -> Arc<Gate> {
        let gate = || Arc::new(Gate { room: Semaphore::new(self.limit), has_halted: false.into() });
        Arc::clone(self.gate.get_or_insert_with(gate))
    }

    pub fn set_limit(&mut self, limit: usize) {
        let limit = limit.clamp(1, Semaphore::MAX_PERMITS);
        match &self.gate {
            Some(gate) if limit < self.limit => {
                self.limit -= gate.room.forget_permits(self.limit - limit)
            }
            Some(gate) => gate.room.add_permits(limit - core::mem::replace(&mut self.limit, limit)),
            None => self.limit = limit,
        }
    }

    /// Gives the receipt, unless the event is refused.
    pub fn admit<P: Program>(
        &mut self,
        post: Post<P>,
        machine: &mut Machine<P, impl Observer<P>>,
    ) -> Option<Receipt> {
        self.held += 1;
        if P::Code::halted(machine.state()) {
            self.note_halt(true);
            return None;
        }
        (post.admission)(machine);
        Some(Box::new(move || _ = post.receipt.send(())))
    }

    /// Makes room for as many events as have started.
    #[inline]
    pub fn release<P: Program>(&mut self, machine: &Machine<P, impl Observer<P>>) {
        if let Some(gate) = self.gate.as_ref().filter(|_| self.held > 0) {
            let started = self.held.saturating_sub(machine.queued_events());
            gate.room.add_permits(started);
            self.held -= started;
        }
    }

    fn note_halt(&self, has_halted: bool) {
        self.gate.iter().for_each(|gate| gate.has_halted.store(has_halted, Relaxed));
    }

    pub fn close(&mut self, has_halted: bool) {
        self.note_halt(has_halted);
        self.gate.take().into_iter().for_each(|gate| gate.room.close());
        self.held = 0;
    }
}

impl Drop for Gatekeeper {
    fn drop(&mut self) {
        self.close(false);
    }
}
