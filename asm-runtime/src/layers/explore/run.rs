//! The ways to run a space.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::convert::Infallible;
use core::fmt::Debug;
use core::sync::atomic::AtomicBool;
use std::net::{Ipv4Addr, TcpListener};
use std::panic::resume_unwind;

use fastrand::Rng;
use stateright::Model as _;

use super::browser::Browser;
use super::checks::Checks;
use super::progress::Meter;
use super::search::Search;
use super::simulation::Simulation;
use super::space::Shared;
use super::story::{Run, Teller};
use super::teller::MachineTeller;
use super::temporal::duties::SharedSets;
use super::{Bound, Conclusion, Explorer, Report};
use crate::contract::program::Program;
use crate::machine::Machine;

impl<P> Explorer<P>
where
    P: Program + Clone + Debug + Send + Sync + 'static,
    P::Query: Send + Sync,
    P::Reply: Send + Sync,
    Machine<P>: Send + Sync,
{
    /// Visits every situation, nearest first, until it finds a problem or reaches a bound. It then
    /// decides the properties over time.
    ///
    /// # Panics
    /// If a listed reply is of the wrong variant, or a property or the machine panics. The message
    /// ends with the run that leads there.
    pub fn check(self) -> Report<P> {
        check(&self, |start| MachineTeller::new(&self, start))
    }

    /// Follows random runs through [`max_states`](Self::max_states) situations. It never passes,
    /// and its counterexample need not be a shortest one. On one core a seed repeats exactly.
    /// It does not try `always_possible`, `eventually` or `leads_to`.
    ///
    /// # Panics
    /// As [`check`](Self::check).
    pub fn simulate(self, seed: u64) -> Report<P> {
        simulate(&self, seed, |start| MachineTeller::new(&self, start))
    }

    /// Serves `stateright`'s explorer at `http://127.0.0.1:port`, and does not return. With port 0
    /// it picks a free one. The address goes to standard error.
    ///
    /// # Errors
    /// If the port cannot be used.
    pub fn serve(self, port: u16) -> std::io::Result<Infallible> {
        let address = TcpListener::bind((Ipv4Addr::LOCALHOST, port))?.local_addr()?;
        std::eprintln!("exploring `{}` at http://{address}", P::NAME);
        Browser(self).checker().serve(address);
        Err(std::io::Error::other("the explorer's server stopped"))
    }
}

/// `teller` makes the teller for the runs from the start with this index.
pub fn check<S: Shared, T: Teller<Action = S::Action>>(
    space: S,
    teller: impl FnOnce(usize) -> T,
) -> Report<T::Subject> {
    let checks = Checks::new(space);
    let sets = SharedSets::default();
    let meter = Meter::new();
    let search = || Search::new(&checks, &sets).run(&meter);
    report(meter.watch(&space.limits().on_progress, search), &checks, &meter, teller)
}

pub fn simulate<S: Shared, T: Teller<Action = S::Action>>(
    space: S,
    seed: u64,
    teller: impl FnOnce(usize) -> T,
) -> Report<T::Subject> {
    let checks = &Checks::new(space);
    let meter = &Meter::new();
    let is_over = &AtomicBool::new(false);
    let mut random = Rng::with_seed(seed);
    let simulate = || {
        std::thread::scope(|scope| {
            let start = |_| {
                let simulation = Simulation { checks, meter, is_over, random: random.fork() };
                scope.spawn(|| simulation.run())
            };
            let threads: Vec<_> = (0..space.limits().threads).map(start).collect();
            threads
                .into_iter()
                .try_for_each(|it| it.join().unwrap_or_else(|panic| resume_unwind(panic)))
        })
    };
    let outcome = meter.watch(&space.limits().on_progress, simulate);
    report(outcome.map(|()| Some(Bound::Simulation)), checks, meter, teller)
}

fn report<S: Shared, T: Teller<Action = S::Action>>(
    outcome: Result<Option<Bound>, Run<S::Action>>,
    checks: &Checks<S>,
    meter: &Meter,
    teller: impl FnOnce(usize) -> T,
) -> Report<T::Subject> {
    Report {
        progress: meter.read(),
        conclusion: match outcome {
            Ok(None) => checks.conclusion(),
            Ok(Some(bound)) => Conclusion::Incomplete(bound),
            Err(run) => Conclusion::Counterexample(Box::new(run.tell(teller))),
        },
        is_confined: checks.has_left(),
        broken_invariant: checks.broken_invariant.get().cloned(),
    }
}
