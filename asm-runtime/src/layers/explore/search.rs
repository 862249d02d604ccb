//! Runs `stateright`'s checkers on an [`Explorer`].

use alloc::boxed::Box;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::convert::Infallible;
use core::fmt::Debug;
use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;
use std::net::{Ipv4Addr, TcpListener};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Instant;

use stateright::{Checker, Model as _, UniformChooser};

use super::model::{Model, Move, NO_PROBLEM, Purpose};
use super::{Bound, Conclusion, Counterexample, Explorer, Progress, Report, When};
use crate::contract::program::Program;
use crate::machine::Machine;

const PROGRESS_INTERVAL: Duration = Duration::from_secs(1);
const WATCH_INTERVAL: Duration = Duration::from_millis(20);

impl<P> Explorer<P>
where
    P: Program + Clone + Debug + Send + Sync + 'static,
    P::Query: Send + Sync,
    P::Reply: Send + Sync,
    Machine<P>: Send + Sync,
{
    /// Visits every situation, nearest first, until it finds a problem or reaches a bound.
    ///
    /// # Panics
    /// If a listed reply is of the wrong variant, or a property or the machine panics.
    pub fn check(self) -> Report<P> {
        let explorer = Arc::new(self);
        let search = |threads| {
            let model = Model::new(Arc::clone(&explorer), Purpose::Search);
            conclude(model.checker().threads(threads).spawn_bfs(), None)
        };
        let report = search(explorer.threads);
        // Several threads do not keep to the order of distance, so one looks for the shortest run.
        if explorer.threads > 1 && report.counterexample().is_some() {
            return Some(search(1))
                .filter(|again| again.counterexample().is_some())
                .unwrap_or(report);
        }
        report
    }

    /// Follows random runs through [`max_states`](Self::max_states) situations. It never passes,
    /// and its counterexample need not be a shortest one. On one core a seed repeats exactly.
    ///
    /// # Panics
    /// As [`check`](Self::check).
    pub fn simulate(self, seed: u64) -> Report<P> {
        let threads = self.threads;
        let states = self.max_states;
        let checker = Model::new(Arc::new(self), Purpose::Simulation).checker().threads(threads);
        // Each thread adds its number to the seed.
        let seed = seed % (u64::MAX - threads as u64);
        conclude(
            checker.target_state_count(states).spawn_simulation(seed, UniformChooser),
            Some(Bound::Simulation),
        )
    }

    /// Serves `stateright`'s explorer at `http://127.0.0.1:port`, and does not return. With port 0
    /// it picks a free one. The address goes to standard error.
    ///
    /// # Errors
    /// If the port cannot be used.
    pub fn serve(self, port: u16) -> std::io::Result<Infallible> {
        let address = TcpListener::bind((Ipv4Addr::LOCALHOST, port))?.local_addr()?;
        std::eprintln!("exploring `{}` at http://{address}", P::NAME);
        Model::new(Arc::new(self), Purpose::Browser).checker().serve(address);
        Err(std::io::Error::other("the explorer's server stopped"))
    }
}

fn conclude<P: Program + Clone + Debug + 'static>(
    mut checker: impl Checker<Model<P>>,
    inherent_bound: Option<Bound>,
) -> Report<P> {
    let start = Instant::now();
    let workers = checker.handles();
    let model = checker.model();
    let (done, finished) = mpsc::channel();
    let progress = || Progress {
        states: checker.unique_state_count(),
        depth: checker.max_depth(),
        elapsed: start.elapsed(),
    };
    std::thread::spawn(move || {
        done.send(workers.into_iter().map(|worker| worker.join()).collect::<Vec<_>>())
    });
    let mut next_report = PROGRESS_INTERVAL;
    let results = loop {
        match finished.recv_timeout(WATCH_INTERVAL) {
            Err(RecvTimeoutError::Timeout) => {
                let progress = progress();
                model.is_overfull.store(progress.states > model.explorer.max_states, Relaxed);
                if progress.elapsed >= next_report {
                    next_report = progress.elapsed + PROGRESS_INTERVAL;
                    (model.explorer.on_progress)(&progress);
                }
            }
            results => break results.expect("joining the workers cannot panic"),
        }
    };
    if let Some(panic) = results.into_iter().find_map(Result::err) {
        std::panic::resume_unwind(panic);
    }

    let progress = progress();
    let conclusion = if let Some(path) = checker.discovery(NO_PROBLEM) {
        let problem = model
            .problem(path.last_state())
            .expect("a property gave two answers for one situation");
        let mut machine = model.explorer.start.clone().recorded();
        for (node, action) in path.into_vec() {
            match action {
                Some(Move::Plain(action)) => {
                    _ = model.explorer.environment.perform(&mut machine, action)
                }
                Some(Move::Choice { nth, .. }) => {
                    let mut ways = Vec::new();
                    node.each_choice(&model.explorer, |picks, _| ways.push(picks.to_vec()));
                    _ = machine.step_with(&mut ways[nth]);
                }
                None => {}
            }
        }
        let record = machine.record();
        let paused = machine.paused();
        Conclusion::Counterexample(Box::new(Counterexample { problem, record, paused }))
    } else if let Some(bound) = inherent_bound.or(model.cut.get().copied()) {
        Conclusion::Incomplete(bound)
    } else {
        let mut properties = model.explorer.properties.iter().zip(&model.has_held);
        let unmet = properties.find_map(|(property, has_held)| match property.when {
            When::Sometimes if !has_held.load(Relaxed) => {
                Some(Conclusion::NeverHeld(property.name))
            }
            When::AtTheEnd if !model.has_ended.load(Relaxed) => {
                Some(Conclusion::NoEnd(property.name))
            }
            _ => None,
        });
        unmet.unwrap_or(Conclusion::Passed)
    };
    Report { conclusion, progress }
}
