//! Runs a machine against async functions, on tokio.

mod arrival;
mod calls;
mod clock;
mod error;
mod events;
mod flights;
mod handle;
mod inputs;
mod persist;
mod service;
mod symbols;
mod tasks;
mod timers;
mod turn;
mod watch;

use alloc::boxed::Box;
use alloc::collections::BTreeSet;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::error::Error;
use core::fmt::{self, Debug};

use arrival::Arrivals;
pub use calls::CallError;
use clock::Clock;
pub use error::DriverError;
use flights::Flights;
use handle::Inbox;
pub use handle::{Handle, Stopped};
use inputs::Unrest;
use persist::Saver;
pub use service::{Serve, Service};
use turn::Goal;
pub use watch::Watch;
use watch::{Waiters, Watchers};

use crate::api::ticket::Ticket;
use crate::contract::code::Code;
use crate::contract::observer::Observer;
use crate::contract::program::Program;
use crate::contract::query_code::QueryCode;
use crate::machine::Machine;

type Outcome<P, T = ()> = Result<T, DriverError<<P as Program>::Query, <P as Program>::Reply>>;

/// Runs each query of a [`Machine`] as a task, and gives the machine the replies as they come.
///
/// Everything in progress belongs to the driver, not to the future of [`run`](Self::run). Dropping
/// that future loses nothing; dropping the driver aborts the tasks.
///
/// *Needs the feature `tokio`.*
///
/// # Example
///
/// ```
/// use asm_runtime::{Driver, Machine, asm};
///
/// asm! {
///     machine Shop {
///         dynamic total: u32 = 0;
///         external price(item: u32): u32;
///         rule main { total := price(1) + price(2); halt := true; }
///     }
/// }
///
/// # tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap().block_on(async {
/// // The two queries run at once, each in a task of its own.
/// let mut driver = Driver::new(Machine::new(Shop::new()), async |_ticket, query| {
///     let ShopQuery::Price(item) = query;
///     ShopReply::Price(10 * item)
/// });
/// driver.run().await.unwrap();
/// assert_eq!(driver.machine().state().total, 30);
/// # });
/// ```
pub struct Driver<P: Program, O = ()> {
    machine: Machine<P, O>,
    flights: Flights<P>,
    inbox: Inbox<P>,
    watchers: Option<Box<dyn Watchers<P>>>,
    saver: Saver<P, O>,
    /// The clock exists from the first run on, if the machine has timers or asks the time.
    clock: Option<Clock>,
    /// Whether another call of `step` could have a new result.
    can_step: bool,
    unrest: Unrest,
    /// Outstanding queries that were taken before the driver had the machine, and not sent again.
    stranded: BTreeSet<Ticket>,
    /// Whether the user may have cancelled a query of the running step. These two flags keep the
    /// common case free of scans.
    may_have_cancelled: bool,
    /// Whether a query may have lost its use other than by losing a race.
    may_hold_unwanted: bool,
}

impl<P: Program<Query: Send + 'static, Reply: Send + 'static>, O: Observer<P>> Driver<P, O> {
    /// A driver with one function for all queries. The ticket can serve as an idempotency key.
    /// The function is never given a timer or a clock.
    pub fn new<F>(
        machine: Machine<P, O>,
        handler: impl FnMut(Ticket, P::Query) -> F + Send + 'static,
    ) -> Self
    where
        F: Future<Output = P::Reply> + Send + 'static,
    {
        let is_own = |query| P::Code::is_timer(query) || P::Code::is_clock(query);
        let asked = machine.outstanding().filter(|(_, query)| !is_own(query));
        let mut stranded: BTreeSet<_> = asked.map(|(ticket, _)| ticket).collect();
        machine.untaken().for_each(|(ticket, _)| _ = stranded.remove(&ticket));
        let arrivals = Arc::new(Arrivals::new(P::Code::FLAGS.has_timers));
        Self {
            flights: Flights::new(handler, Arc::clone(&arrivals)),
            inbox: Inbox::new(arrivals),
            watchers: None,
            saver: Saver::new(),
            clock: None,
            can_step: true,
            unrest: Unrest::default(),
            stranded,
            may_have_cancelled: machine.is_in_step(),
            may_hold_unwanted: true,
            machine,
        }
    }

    /// A driver with a method for each external symbol: `service` implements the trait that
    /// `#[asm(service)]` defines.
    pub fn with_service<S: Send + Sync + 'static>(machine: Machine<P, O>, service: S) -> Self
    where
        P: Serve<S> + 'static,
    {
        Self::with_shared_service(machine, Arc::new(service))
    }

    /// As [`with_service`](Self::with_service), for a service that many drivers use.
    pub fn with_shared_service<S: Send + Sync + 'static>(
        machine: Machine<P, O>,
        service: Arc<S>,
    ) -> Self
    where
        P: Serve<S> + 'static,
    {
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
    /// A `timer` needs no exemption.
    #[must_use]
    pub fn exempt(mut self, is_exempt: impl Fn(&P::Query) -> bool + Send + 'static) -> Self {
        self.flights.is_exempt = Some(Box::new(is_exempt));
        self
    }

    /// How many events may be queued, from [`Handle::send`] until their processes start; 0 counts
    /// as 1. The default is 1,024.
    #[must_use]
    pub fn max_queued_events(mut self, limit: usize) -> Self {
        self.inbox.events.set_limit(limit);
        self
    }

    /// Aborts the handler of a query that is cancelled, or loses its race and has no reply
    /// location. Otherwise such a handler runs to its end, unheeded.
    #[must_use]
    pub fn abort_unwanted(mut self) -> Self {
        self.flights.aborts_unwanted = true;
        self.may_hold_unwanted = true;
        self
    }

    /// Calls `save` before queries go out, after replies and edits come in, and at the end. The
    /// driver waits for the future, so serialize in the closure and write in the future.
    #[must_use]
    pub fn persist<F, E>(mut self, save: impl FnMut(&Machine<P, O>) -> F + Send + 'static) -> Self
    where
        F: Future<Output = Result<(), E>> + Send + 'static,
        E: Into<Box<dyn Error + Send + Sync>>,
    {
        self.saver.set_hook(save);
        self
    }

    /// Sends every outstanding query that is not in flight, under its old ticket. Call it on a
    /// driver for a restored machine.
    #[must_use]
    pub fn resend_outstanding(mut self) -> Self {
        let open = self.machine.outstanding().filter(|(ticket, _)| !self.flights.has(*ticket));
        let open = open.map(|(ticket, query)| (ticket, query.clone())).collect();
        self.machine.revise_untaken(open, |_, _, _| true);
        self.may_hold_unwanted = true;
        self.stranded.clear();
        self
    }

    /// A way for other tasks to read and change the state while the driver runs. As long as one
    /// exists, an idle machine waits for it.
    pub fn handle(&mut self) -> Handle<P> {
        self.inbox.handle()
    }

    /// A way for other tasks to wait for a state, and to have the last one after the run.
    pub fn watch(&mut self) -> Watch<P>
    where
        P: Clone + Send + Sync + 'static,
    {
        let watchers = self.watchers.get_or_insert_with(|| Box::new(Waiters::new()));
        watchers.watch()
    }

    /// The machine.
    pub fn machine(&self) -> &Machine<P, O> {
        &self.machine
    }

    /// The machine, for instance to clear a failure before running again.
    pub fn machine_mut(&mut self) -> &mut Machine<P, O> {
        self.saver.is_due = true;
        self.can_step = true;
        self.may_have_cancelled = true;
        self.may_hold_unwanted = true;
        &mut self.machine
    }

    /// Gives up a query or a message: it is not sent from now on, it holds no place, and its reply
    /// is discarded.
    pub fn cancel(&mut self, ticket: Ticket) {
        self.machine.cancel(ticket);
        self.machine.revise_untaken(Vec::new(), |_, other, _| other != ticket);
        self.flights.abandon(ticket);
        self.saver.is_due = true;
        self.may_have_cancelled = true;
        self.can_step |= self.machine.has_processes();
    }

    /// Abandons the open queries. Replies that have come are delivered in their order, and the
    /// other tasks are aborted. Those may not have begun, and stay outstanding for
    /// [`resend_outstanding`](Self::resend_outstanding). Unsent queries can be taken from the machine.
    pub fn into_machine(mut self) -> Machine<P, O> {
        self.inbox.close(P::Code::halted(self.machine.state()));
        // The first batch may be what is left of an earlier one.
        for _ in 0..2 {
            self.flights.tasks.refill(None);
            while self.flights.tasks.has_batch() {
                let (seen, come) = self.machine.replies();
                if seen < come {
                    self.step(1);
                }
                // A query whose handler went wrong is untaken again.
                let _ = self.deliver_next();
            }
        }
        self.start_timers(false);
        self.drop_unwanted();
        self.machine.revise_untaken(self.flights.unsent(), |_, _, _| true);
        self.machine.stop_noting_losers();
        self.machine.calls_mut().into_iter().for_each(|calls| calls.forget_passing());
        self.machine
    }

    /// Runs until the machine has halted and its messages have been sent. Other queries stay in
    /// flight: [`finish`](Self::finish) awaits them, and [`into_machine`](Self::into_machine)
    /// abandons them.
    ///
    /// # Errors
    /// See [`DriverError`]. The driver can run again afterwards.
    pub async fn run(&mut self) -> Outcome<P> {
        self.drive(Goal::<fn(&P) -> bool>::Halt).await.map(drop)
    }

    /// As [`run`](Self::run), and then waits for every reply that has a reply location.
    ///
    /// # Errors
    /// As [`run`](Self::run). A failed step is reported once those replies are in.
    pub async fn finish(&mut self) -> Outcome<P> {
        self.drive(Goal::<fn(&P) -> bool>::LastReply).await.map(drop)
    }

    /// Runs until `condition` holds, which it tries at once and after every step, late reply and
    /// edit. By then that state is saved and its queries are out. They stay in flight, and the next
    /// call takes their replies. It gives `false` if the machine halts without such a state.
    ///
    /// # Errors
    /// As [`run`](Self::run).
    pub async fn run_until(&mut self, condition: impl FnMut(&P) -> bool) -> Outcome<P, bool> {
        self.drive(Goal::State(condition)).await
    }
}

impl<P: Program + Debug, O: Observer<P>> Debug for Driver<P, O> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Driver").field("machine", &self.machine).finish_non_exhaustive()
    }
}
