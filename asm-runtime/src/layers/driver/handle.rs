//! Other tasks' access to the state.

use alloc::boxed::Box;
use alloc::collections::VecDeque;
use alloc::sync::Arc;
use core::fmt::{self, Debug, Display};
use core::task::{Context, Poll, ready};

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use tokio::sync::{mpsc, oneshot};

use super::arrival::{Arrival, Arrivals};
use super::events::{Callers, EventLimiter, EventPermits, Post};
use super::persist::Receipt;
use crate::contract::code::Code;
use crate::contract::observer::Observer;
use crate::contract::program::Program;
use crate::machine::Machine;

type Channel<T> = (mpsc::WeakUnboundedSender<T>, mpsc::UnboundedReceiver<T>);
/// A change to the state. It may leave its answer for when the change is saved.
type Edit<P> = Box<dyn FnOnce(&mut P) -> Option<Receipt> + Send>;

pub enum Request<P> {
    Read(Box<dyn FnOnce(&P) + Send>),
    Edit(Edit<P>),
    Event(Post<P>),
}

/// Reads and changes the state of a machine that a [`Driver`](crate::Driver) runs, and sends it events.
///
/// Calls wait while the driver is not running. They fail once it is dropped, or has returned
/// because the machine halted, failed or was stuck. A panic in a closure goes to the task that
/// gave it, and the driver goes on.
///
/// *Needs the feature `tokio`.*
pub struct Handle<P> {
    requests: mpsc::UnboundedSender<(Arrival, Request<P>)>,
    arrivals: Arc<Arrivals>,
    pub(super) permits: Arc<EventPermits>,
}

impl<P> Handle<P> {
    /// Looks at the state. During a step, that is the state before the step.
    ///
    /// # Errors
    /// If the driver has stopped.
    pub async fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(&P) -> T + Send + 'static,
    ) -> Result<T, Stopped> {
        let (sender, result) = oneshot::channel();
        let read = |state: &P| drop(sender.send(catch_unwind(AssertUnwindSafe(|| read(state)))));
        self.request(Request::Read(Box::new(read)), result).await
    }

    /// Changes the state as soon as no step runs, and wakes an idle machine. Once this future has
    /// been polled, dropping it does not withdraw the change. It is ready when the change is made,
    /// which is before the driver saves it.
    ///
    /// # Errors
    /// If the driver has stopped, or the machine halts or fails first. Then `edit` has not run.
    pub async fn update<T: Send + 'static>(
        &self,
        edit: impl FnOnce(&mut P) -> T + Send + 'static,
    ) -> Result<T, Stopped> {
        self.edit(edit, false).await
    }

    /// As [`update`](Self::update), but ready only once the [hook](crate::Driver::persist) has saved
    /// the change. After a failed save it waits for the next that succeeds.
    ///
    /// # Errors
    /// As [`update`](Self::update), or if the driver is dropped after `edit` and before a save.
    pub async fn update_and_save<T: Send + 'static>(
        &self,
        edit: impl FnOnce(&mut P) -> T + Send + 'static,
    ) -> Result<T, Stopped> {
        self.edit(edit, true).await
    }

    async fn edit<T: Send + 'static>(
        &self,
        edit: impl FnOnce(&mut P) -> T + Send + 'static,
        awaits_save: bool,
    ) -> Result<T, Stopped> {
        let (sender, result) = oneshot::channel();
        let edit = move |state: &mut P| {
            let outcome = catch_unwind(AssertUnwindSafe(|| edit(state)));
            let answer = move || drop(sender.send(outcome));
            if awaits_save {
                return Some(Box::new(answer) as Receipt);
            }
            answer();
            None
        };
        self.request(Request::Edit(Box::new(edit)), result).await
    }

    pub(super) fn submit(&self, request: Request<P>) -> Result<(), Stopped> {
        self.requests.send((self.arrivals.of_request(), request)).map_err(|_| Stopped)
    }

    async fn request<T>(
        &self,
        request: Request<P>,
        result: oneshot::Receiver<std::thread::Result<T>>,
    ) -> Result<T, Stopped> {
        self.submit(request)?;
        Ok(result.await.map_err(|_| Stopped)?.unwrap_or_else(|panic| resume_unwind(panic)))
    }
}

impl<P> Clone for Handle<P> {
    fn clone(&self) -> Self {
        let arrivals = Arc::clone(&self.arrivals);
        Self { requests: self.requests.clone(), arrivals, permits: Arc::clone(&self.permits) }
    }
}

impl<P> Debug for Handle<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Handle").finish_non_exhaustive()
    }
}

/// The driver of a [`Handle`] has stopped.
///
/// *Needs the feature `tokio`.*
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stopped;

impl Display for Stopped {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the driver has stopped")
    }
}

impl core::error::Error for Stopped {}

/// The driver's end of the handles. It holds no sender, so it sees when the last handle is gone.
pub struct Inbox<P> {
    channel: Option<Channel<(Arrival, Request<P>)>>,
    arrivals: Arc<Arrivals>,
    received: VecDeque<(Arrival, Request<P>)>,
    /// These edits wait for the running step to end.
    edits: VecDeque<Edit<P>>,
    pub events: EventLimiter,
    callers: Callers<P>,
}

impl<P: Program> Inbox<P> {
    pub fn new(arrivals: Arc<Arrivals>) -> Self {
        Self {
            channel: None,
            arrivals,
            received: VecDeque::new(),
            edits: VecDeque::new(),
            events: EventLimiter::new(),
            callers: Callers::new(),
        }
    }

    pub fn handle(&mut self) -> Handle<P> {
        let open = self.channel.as_ref().and_then(|(sender, _)| sender.upgrade());
        let requests = open.unwrap_or_else(|| {
            self.receive();
            let (sender, receiver) = mpsc::unbounded_channel();
            self.channel = Some((sender.downgrade(), receiver));
            sender
        });
        Handle { requests, arrivals: Arc::clone(&self.arrivals), permits: self.events.permits() }
    }

    /// Takes only what is there already, so that busy handles cannot hold up the machine.
    #[inline]
    pub fn receive(&mut self) {
        if let Some((_, receiver)) = &mut self.channel {
            self.received.extend((0..receiver.len()).map_while(|_| receiver.try_recv().ok()));
        }
    }

    pub fn has_requests(&self) -> bool {
        !self.received.is_empty()
    }

    pub fn next_request(&self) -> Option<&(Arrival, Request<P>)> {
        self.received.front()
    }

    /// Serves the next request, and says whether it was an event. An edit is left for
    /// [`make_edits`](Self::make_edits).
    pub fn serve_next(
        &mut self,
        machine: &mut Machine<P, impl Observer<P>>,
        once_saved: &mut impl FnMut(Receipt),
    ) -> bool {
        match self.received.pop_front().map(|(_, request)| request) {
            Some(Request::Read(read)) => read(machine.state()),
            Some(Request::Edit(edit)) => self.edits.push_back(edit),
            Some(Request::Event(post)) => {
                self.events
                    .admit(post, &mut self.callers, machine)
                    .into_iter()
                    .for_each(once_saved);
                return true;
            }
            None => {}
        }
        false
    }

    /// Makes the edits that have been served unless a step runs, and says whether there were any.
    pub fn make_edits(
        &mut self,
        machine: &mut Machine<P, impl Observer<P>>,
        once_saved: &mut impl FnMut(Receipt),
    ) -> bool {
        if machine.is_over() {
            // No rule would see them.
            self.edits.clear();
        }
        let mut is_edited = false;
        while !machine.is_in_step() {
            let Some((edit, Ok(state))) =
                self.edits.pop_front().map(|edit| (edit, machine.state_mut()))
            else {
                break;
            };
            edit(state).into_iter().for_each(&mut *once_saved);
            is_edited = true;
        }
        is_edited
    }

    /// Takes the results of the calls that have ended, for their callers.
    #[inline]
    pub fn answer_callers(
        &mut self,
        machine: &mut Machine<P, impl Observer<P>>,
        once_saved: &mut impl FnMut(Receipt),
    ) {
        if const { !P::Code::FLAGS.has_calls } {
            return;
        }
        // An edit may have halted the machine.
        machine.settle();
        let ended = machine.calls_mut().map(|calls| calls.take_passed());
        for number in ended.into_iter().flatten() {
            match self.callers.remove(&number) {
                Some(answering) => once_saved(answering(machine, number)),
                None => drop(machine.take_end(number)),
            }
        }
    }

    /// This is ready when a request comes or the last handle goes.
    pub fn poll_activity(&mut self, context: &mut Context<'_>) -> Poll<()> {
        let Some((_, receiver)) = &mut self.channel else { return Poll::Pending };
        match ready!(receiver.poll_recv(context)) {
            Some(request) => self.received.push_back(request),
            None => self.channel = None,
        }
        Poll::Ready(())
    }

    pub fn is_open(&self) -> bool {
        self.channel.is_some()
    }

    pub fn has_edits(&self) -> bool {
        !self.edits.is_empty()
    }

    pub fn close(&mut self, has_halted: bool) {
        self.events.close(has_halted);
        (self.channel, self.received, self.edits, self.callers) = Default::default();
    }
}
