//! Runs a machine against async functions, on tokio.

mod error;
mod flights;
mod handle;

use alloc::boxed::Box;
use alloc::sync::Arc;
use core::error::Error;
use core::fmt::{self, Debug};
use core::future::poll_fn;
use core::pin::Pin;
use core::task::Poll;

pub use error::DriverError;
use flights::{Flights, Landing};
use handle::Inbox;
pub use handle::{Handle, Stopped};

use crate::exchange::{Carrier, Exchange};
use crate::observer::Observer;
use crate::{Delivery, Machine, Program, Status, Ticket};

/// Query-free steps between two chances for other tasks to run.
const STEPS_PER_TURN: u64 = 256;

type Saving = Pin<Box<dyn Future<Output = Result<(), Box<dyn Error + Send + Sync>>> + Send>>;
type Hook<P, O> = Box<dyn FnMut(&Machine<P, O>) -> Saving + Send>;
type Outcome<P> = Result<(), DriverError<<P as Program>::Query, <P as Program>::Reply>>;

/// Sends a query to the method for its symbol. `#[asm(service)]` implements it.
#[diagnostic::on_unimplemented(
    message = "`{S}` is not a service for `{Self}`",
    note = "put `#[asm(service)]` before `machine`, and implement the trait `{Self}Service`"
)]
#[allow(missing_docs)]
pub trait Serve<S>: Program {
    fn serve(
        service: &S,
        ticket: Ticket,
        query: Self::Query,
    ) -> impl Future<Output = Self::Reply> + Send;
}

/// Runs each query of a [`Machine`] as a task, and gives the machine the replies as they come.
///
/// Everything in progress belongs to the driver, not to the future of [`run`](Self::run). Dropping
/// that future loses nothing; dropping the driver aborts the tasks.
pub struct Driver<P: Program, O = ()> {
    machine: Machine<P, O>,
    flights: Flights<P>,
    inbox: Inbox<P>,
    hook: Option<Hook<P, O>>,
    saving: Option<Saving>,
    is_unsaved: bool,
    /// Whether another call of `step` could have a new result.
    can_step: bool,
}

impl<P: Program<Query: Send + 'static, Reply: Send + 'static>, O: Observer<P>> Driver<P, O> {
    /// A driver with one function for all queries. The ticket can serve as an idempotency key.
    pub fn new<F>(
        machine: Machine<P, O>,
        handler: impl FnMut(Ticket, P::Query) -> F + Send + 'static,
    ) -> Self
    where
        F: Future<Output = P::Reply> + Send + 'static,
    {
        let (flights, inbox) = (Flights::new(handler), Inbox::new());
        Self {
            machine,
            flights,
            inbox,
            hook: None,
            saving: None,
            is_unsaved: false,
            can_step: true,
        }
    }

    /// A driver with a method for each external symbol: `service` implements the trait that
    /// `#[asm(service)]` defines.
    pub fn with_service<S: Send + Sync + 'static>(machine: Machine<P, O>, service: S) -> Self
    where
        P: Serve<S> + 'static,
    {
        let service = Arc::new(service);
        Self::new(machine, move |ticket, query| {
            let service = Arc::clone(&service);
            async move { P::serve(&service, ticket, query).await }
        })
    }

    /// Holds queries back while `limit` are in flight; 0 counts as 1. So that no step starves,
    /// queries that the running step races go out regardless, and so does one that it waits for
    /// if none is in flight.
    #[must_use]
    pub fn max_in_flight(mut self, limit: usize) -> Self {
        self.flights.limit = limit.max(1);
        self
    }

    /// These queries are neither counted nor held back by [`max_in_flight`](Self::max_in_flight).
    /// It is for timers, above all those that a rule starts with `issue`.
    #[must_use]
    pub fn exempt(mut self, is_exempt: impl Fn(&P::Query) -> bool + Send + 'static) -> Self {
        self.flights.is_exempt = Some(Box::new(is_exempt));
        self
    }

    /// Calls `save` before queries go out, after replies and edits come in, and at the end. The
    /// driver waits for the future, so serialize in the closure and write in the future.
    #[must_use]
    pub fn persist<F, E>(
        mut self,
        mut save: impl FnMut(&Machine<P, O>) -> F + Send + 'static,
    ) -> Self
    where
        F: Future<Output = Result<(), E>> + Send + 'static,
        E: Into<Box<dyn Error + Send + Sync>>,
    {
        self.hook = Some(Box::new(move |machine| {
            let saving = save(machine);
            Box::pin(async move { saving.await.map_err(Into::into) })
        }));
        self
    }

    /// Sends every outstanding query again, under its old ticket. Call it on a driver for a
    /// restored machine, before it runs.
    #[must_use]
    pub fn resend_outstanding(mut self) -> Self {
        let open =
            self.machine.outstanding().map(|(ticket, query)| (ticket, query.clone())).collect();
        self.put_back(open);
        self
    }

    /// A way for other tasks to read and change the state while the driver runs. As long as one
    /// exists, an idle machine waits for it.
    pub fn handle(&mut self) -> Handle<P> {
        self.inbox.handle()
    }

    /// The machine.
    pub fn machine(&self) -> &Machine<P, O> {
        &self.machine
    }

    /// The machine, for instance to clear a failure or to cancel a query before running again.
    pub fn machine_mut(&mut self) -> &mut Machine<P, O> {
        (self.is_unsaved, self.can_step) = (true, true);
        &mut self.machine
    }

    /// Abandons the open queries. Replies that have come are delivered and the other tasks are
    /// aborted. Their tickets stay outstanding, and unsent queries can be taken from the machine.
    pub fn into_machine(mut self) -> Machine<P, O> {
        while let Some(landing) = self.flights.try_land() {
            // A query whose handler went wrong stays outstanding, like those that are aborted.
            let _ = self.deliver(landing);
        }
        self.put_back(self.flights.unsent());
        self.machine
    }

    /// Runs until the machine has halted and its messages have been sent. Other queries stay in
    /// flight: [`finish`](Self::finish) awaits them, and [`into_machine`](Self::into_machine)
    /// abandons them.
    ///
    /// # Errors
    /// See [`DriverError`]. The driver can run again afterwards.
    pub async fn run(&mut self) -> Outcome<P> {
        self.drive(false).await
    }

    /// As [`run`](Self::run), and then waits for every reply that has a reply location.
    ///
    /// # Errors
    /// As [`run`](Self::run). A failed step is reported once those replies are in.
    pub async fn finish(&mut self) -> Outcome<P> {
        self.drive(true).await
    }

    async fn drive(&mut self, awaits_open_queries: bool) -> Outcome<P> {
        loop {
            if self.inbox.serve(&mut self.machine) {
                (self.is_unsaved, self.can_step) = (true, true);
            }
            // A call that was dropped may have left a save or queries behind. They come first.
            if self.may_step() && self.saving.is_none() && !self.has_untaken() {
                self.step().await?;
            }
            if self.hook.is_some() {
                self.save().await?;
            }
            let is_over = self.machine.is_over();
            self.flights.launch(&mut self.machine, is_over);
            if self.may_step() || self.inbox.has_edits() && !self.machine.engine.is_in_step() {
                continue;
            }
            let has_open = self
                .machine
                .engine
                .exchange
                .get()
                .is_some_and(|exchange| !exchange.late.is_empty());
            if is_over
                && !self.flights.has_messages()
                && !(awaits_open_queries && has_open && !self.flights.is_empty())
            {
                self.inbox.close();
                return self
                    .machine
                    .failure()
                    .cloned()
                    .map_or(Ok(()), |failure| Err(DriverError::Failed(failure)));
            }
            if self.flights.is_empty()
                && (self.machine.engine.is_in_step() || !self.inbox.is_open())
            {
                self.inbox.close();
                return Err(DriverError::Stuck(self.machine.waiting_for()));
            }
            let (flights, inbox) = (&mut self.flights, &mut self.inbox);
            let landing = poll_fn(|context| match flights.poll_land(context) {
                Poll::Pending => inbox.poll_activity(context).map(|()| None),
                landed => landed,
            });
            if let Some(landing) = landing.await {
                self.deliver(landing)?;
            }
        }
    }

    fn may_step(&self) -> bool {
        let has_room = self.machine.engine.is_in_step() || !self.flights.is_congested();
        self.can_step && has_room && !self.machine.is_over()
    }

    fn has_untaken(&self) -> bool {
        self.machine.engine.exchange.get().is_some_and(Exchange::has_untaken)
    }

    async fn step(&mut self) -> Outcome<P> {
        let steps = if self.inbox.has_edits() { 1 } else { STEPS_PER_TURN };
        let status = self.machine.run_for(steps).ok();
        let has_issued = self.has_untaken();
        self.can_step = status == Some(Status::Stepped);
        self.is_unsaved |= has_issued || !self.can_step;
        if self.can_step {
            // A machine that is always busy would never come to wait for these.
            while let Some(landing) = self.flights.try_land() {
                self.deliver(landing)?;
            }
            if has_issued {
                tokio::task::consume_budget().await;
            } else {
                tokio::task::yield_now().await;
            }
        }
        Ok(())
    }

    fn deliver(&mut self, Landing { ticket, reply }: Landing<P>) -> Outcome<P> {
        self.is_unsaved = true;
        let reply =
            reply.map_err(|(query, message)| DriverError::Panicked { ticket, query, message })?;
        self.can_step |= match self.machine.reply(ticket, reply).map_err(DriverError::Reply)? {
            Delivery::OnTime => true,
            Delivery::Late => !self.machine.engine.is_in_step(),
            Delivery::Discarded => false,
        };
        Ok(())
    }

    async fn save(&mut self) -> Outcome<P> {
        loop {
            if let Some(saving) = &mut self.saving {
                let saved = saving.await;
                self.saving = None;
                self.is_unsaved |= saved.is_err();
                saved.map_err(DriverError::Persist)?;
            }
            if !core::mem::take(&mut self.is_unsaved) {
                return Ok(());
            }
            // The machine forgets a message once it is taken, but a crash must not lose it.
            let unsent = self.flights.unsent();
            let tickets: alloc::collections::BTreeSet<_> =
                unsent.iter().map(|(ticket, _)| *ticket).collect();
            self.put_back(unsent);
            self.saving = self.hook.as_mut().map(|hook| hook(&self.machine));
            if let Some(exchange) = self.machine.engine.exchange.get_mut() {
                exchange.outbox.retain(|(ticket, _)| !tickets.contains(ticket));
            }
        }
    }

    /// Makes these queries untaken again.
    fn put_back(&mut self, mut queries: alloc::vec::Vec<(Ticket, P::Query)>) {
        queries.extend(core::iter::from_fn(|| self.machine.next_query()));
        queries.sort_by_key(|(ticket, _)| *ticket);
        queries.dedup_by_key(|(ticket, _)| *ticket);
        if let Some(exchange) = self.machine.engine.exchange.get_mut() {
            exchange.outbox.extend(queries);
        }
    }
}

impl<P: Program + Debug, O: Observer<P>> Debug for Driver<P, O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Driver").field("machine", &self.machine).finish_non_exhaustive()
    }
}
