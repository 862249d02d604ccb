//! Runs a machine against async functions, on tokio.

mod error;
mod flights;
mod handle;
mod persist;
mod tasks;

use alloc::boxed::Box;
use alloc::collections::BTreeSet;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::fmt::{self, Debug};
use core::future::poll_fn;
use core::task::Poll;

pub use error::DriverError;
use flights::{Flights, Landing};
use handle::Inbox;
pub use handle::{Handle, Stopped};
use persist::{Hook, Saving};

use crate::engine::exchange::{Carrier, Exchange};
use crate::engine::observer::Observer;
use crate::engine::step::Status;
use crate::machine::{Awaited, Machine};
use crate::notions::program::Program;
use crate::notions::ticket::{Delivery, Ticket};

/// Query-free steps between two chances for other tasks to run.
const STEPS_PER_TURN: u64 = 256;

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
    /// Outstanding queries that were taken before the driver had the machine, and not sent again.
    stranded: BTreeSet<Ticket>,
    /// Whether the user may have cancelled a query.
    is_tampered_with: bool,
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
        let mut stranded: BTreeSet<_> = machine.outstanding().map(|(ticket, _)| ticket).collect();
        for (ticket, _) in machine.engine.exchange.get().into_iter().flat_map(Exchange::untaken) {
            stranded.remove(&ticket);
        }
        let is_tampered_with = machine.engine.is_in_step();
        let (flights, inbox) = (Flights::new(handler), Inbox::new());
        Self {
            machine,
            flights,
            inbox,
            hook: None,
            saving: None,
            is_unsaved: false,
            can_step: true,
            stranded,
            is_tampered_with,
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
    /// queries that the running step races go out regardless, and so do one that it waits for and
    /// one that it has sent with `issue`.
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

    /// Sends every outstanding query that is not in flight, under its old ticket. Call it on a
    /// driver for a restored machine.
    #[must_use]
    pub fn resend_outstanding(mut self) -> Self {
        let open =
            self.machine.outstanding().map(|(ticket, query)| (ticket, query.clone())).collect();
        self.put_back(open);
        self.stranded.clear();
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

    /// The machine, for instance to clear a failure before running again.
    pub fn machine_mut(&mut self) -> &mut Machine<P, O> {
        (self.is_unsaved, self.can_step, self.is_tampered_with) = (true, true, true);
        &mut self.machine
    }

    /// Gives up a query or a message: it is not sent if it has yet to be, and its reply is discarded.
    pub fn cancel(&mut self, ticket: Ticket) {
        self.machine_mut().cancel(ticket);
        self.flights.withdraw(ticket);
        if let Some(exchange) = self.machine.engine.exchange.get_mut() {
            let untaken: Vec<_> = core::iter::from_fn(|| exchange.next_query()).collect();
            exchange.outbox.extend(untaken.into_iter().filter(|(other, _)| *other != ticket));
        }
    }

    /// Abandons the open queries. Replies that have come are delivered and the other tasks are
    /// aborted. Those may not have begun, and stay outstanding for
    /// [`resend_outstanding`](Self::resend_outstanding). Unsent queries can be taken from the machine.
    pub fn into_machine(mut self) -> Machine<P, O> {
        while let Some(landing) = self.flights.try_land() {
            // A query whose handler went wrong is untaken again.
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
            if self.may_step() && self.saving.is_none() && !self.machine.engine.has_untaken() {
                self.step().await?;
            }
            if self.hook.is_some() {
                self.save().await?;
            }
            self.flights.launch(&mut self.machine);
            if self.may_step() || self.inbox.has_edits() && !self.machine.engine.is_in_step() {
                continue;
            }
            if let Some(outcome) = self.conclusion(awaits_open_queries) {
                self.inbox.close();
                return outcome;
            }
            let (flights, inbox) = (&mut self.flights, &mut self.inbox);
            let landing = poll_fn(|context| match flights.poll_land(Some(context)) {
                Poll::Pending => inbox.poll_activity(context).map(|()| None),
                landed => landed.map(Some),
            });
            let mut next = landing.await;
            while let Some(landing) = next {
                self.deliver(landing)?;
                // A reply that cannot move the machine needs no turn of the loop to itself.
                next = if self.can_step { None } else { self.flights.try_land() };
            }
        }
    }

    /// The result of the run, unless there is something to wait for.
    fn conclusion(&self, awaits_open_queries: bool) -> Option<Outcome<P>> {
        let (is_over, is_in_step) = (self.machine.is_over(), self.machine.engine.is_in_step());
        let needs_reply = !is_over || awaits_open_queries;
        let is_under_way = || self.flights.has_messages() || needs_reply && self.expects_reply();
        if !self.flights.is_empty() && is_under_way()
            || !is_over && !is_in_step && self.inbox.is_open()
        {
            return None;
        }
        let open = || {
            self.machine.outstanding().map(|(ticket, query)| Awaited {
                ticket,
                query: query.clone(),
                origins: Vec::new(),
            })
        };
        Some(match self.machine.failure() {
            Some(failure) => Err(DriverError::Failed(failure.clone())),
            None if is_in_step => Err(DriverError::Stuck(self.machine.waiting_for())),
            None if is_over && (!needs_reply || open().next().is_none()) => Ok(()),
            None => Err(DriverError::Stuck(open().collect())),
        })
    }

    /// Whether a query that is in flight or held back can still move the machine. A hung loser
    /// whose ticket is forgotten cannot.
    fn expects_reply(&self) -> bool {
        let Some(exchange) = self.machine.engine.exchange.get() else { return false };
        if self.stranded.is_empty() && !(exchange.is_running() && self.is_tampered_with) {
            return exchange.is_running() || !exchange.late.is_empty();
        }
        let open = self.machine.outstanding().map(|(ticket, _)| ticket);
        let expected: BTreeSet<_> = open.filter(|ticket| !self.stranded.contains(ticket)).collect();
        if exchange.is_running() {
            self.machine.waiting_for().iter().any(|awaited| expected.contains(&awaited.ticket))
        } else {
            !expected.is_empty()
        }
    }

    fn may_step(&self) -> bool {
        let has_room = self.machine.engine.is_in_step() || !self.flights.is_congested();
        self.can_step && has_room && !self.machine.is_over()
    }

    async fn step(&mut self) -> Outcome<P> {
        let steps = if self.inbox.has_edits() { 1 } else { STEPS_PER_TURN };
        let status = self.machine.run_for(steps).ok();
        let has_issued = self.machine.engine.has_untaken();
        self.can_step = status == Some(Status::Stepped);
        self.is_tampered_with &= self.machine.engine.is_in_step();
        self.is_unsaved |= has_issued || !self.can_step;
        if self.can_step {
            // A machine that is always busy would never come to wait for these.
            while let Some(landing) = self.flights.try_land() {
                self.deliver(landing)?;
            }
        }
        if self.can_step && !has_issued {
            tokio::task::yield_now().await;
        } else {
            tokio::task::consume_budget().await;
        }
        Ok(())
    }

    fn deliver(&mut self, Landing::<P> { ticket, query, reply, .. }: Landing<P>) -> Outcome<P> {
        self.is_unsaved = true;
        let delivery = match reply {
            Ok(reply) => self.machine.reply(ticket, reply).map_err(DriverError::Reply),
            Err(message) => Err(DriverError::Panicked { ticket, query: query.clone(), message }),
        };
        // The next run tries again.
        let delivery = delivery.inspect_err(|_| self.put_back(alloc::vec![(ticket, query)]))?;
        self.can_step |= match delivery {
            Delivery::OnTime => true,
            Delivery::Late => !self.machine.engine.is_in_step(),
            Delivery::Discarded => false,
        };
        Ok(())
    }

    /// Makes these queries untaken again.
    fn put_back(&mut self, mut queries: Vec<(Ticket, P::Query)>) {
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
