//! Random systems, made of one type of machine that follows scripts. The host's tests use them too.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use asm_runtime::explore::{System, SystemSituation};
use asm_runtime::{LinkError, Route, asm};
use fastrand::Rng;
use serde::{Deserialize, Serialize};

/// A machine, the script that it is to follow, and the one with which `or_start` starts it.
#[derive(Clone, Debug, PartialEq, Hash, Serialize, Deserialize)]
pub struct To {
    pub id: String,
    pub script: usize,
    pub start: Option<usize>,
}

#[derive(Clone, Debug, PartialEq, Hash, Serialize, Deserialize)]
pub enum Op {
    Run(To),
    Call(To),
    Send(To),
    /// Sends, and does not wait.
    Post(To),
    /// Calls, and waits for at most this many seconds.
    Race(To, u64),
    Join(To, To),
    Spawn(usize),
    Nap(u64),
    /// Waits for good.
    Stay,
    Halt,
}

pub type Scripts = Vec<Vec<Op>>;

pub fn entry<T: std::fmt::Debug>(outcome: &Result<T, LinkError>) -> String {
    format!("{:?}", outcome.as_ref().map_err(LinkError::kind))
}

fn or_start<T>(route: Route<Actor, T>, scripts: &Scripts, to: &To) -> Route<Actor, T> {
    match to.start {
        Some(start) => route.or_start(Actor::new(scripts.clone(), start)),
        None => route,
    }
}

asm! {
    #[asm(snapshot, derive(Hash))]
    pub machine Actor {
        static scripts: Scripts;
        static first: usize;
        dynamic log: Vec<String> = Vec::new();
        dynamic is_released: bool = false;
        link run(to: To): Result<usize, LinkError> = Route::run(&to.id, Actor::new(scripts.clone(), to.script));
        link ask(to: To): Result<usize, LinkError> =
            or_start(Route::call(&to.id, ActorEvent::act(to.script)), &scripts, &to);
        link tell(to: To): Result<(), LinkError> =
            or_start(Route::send::<Actor>(&to.id, ActorEvent::Act(to.script)), &scripts, &to);
        timer nap(seconds: u64) = Duration::from_secs(seconds);

        process follow(script: usize): usize {
            log.push(script.to_string());
            for op: Op in scripts[script].clone() {
                match op {
                    Op::Run(to) => { let got = run(to).await; log.push(entry(&got)); }
                    Op::Call(to) => { let got = ask(to).await; log.push(entry(&got)); }
                    Op::Send(to) => { let got = tell(to).await; log.push(entry(&got)); }
                    Op::Post(to) => { issue tell(to); }
                    Op::Race(to, seconds) => {
                        select {
                            got = ask(to) => { log.push(entry(&got)); }
                            nap(seconds) => { log.push("time".into()); }
                        }
                    }
                    Op::Join(one, other) => {
                        let (a, b) = join!(ask(one), ask(other));
                        log.push(entry(&a));
                        log.push(entry(&b));
                    }
                    Op::Spawn(other) => { spawn aside(other); }
                    Op::Nap(seconds) => { nap(seconds).await; log.push("time".into()); }
                    Op::Stay => { until(is_released).await; }
                    Op::Halt => { halt := true; break; }
                }
            }
            log.len()
        }

        process aside(script: usize) { let _ = follow(script).await; }
        on act(script: usize): usize { follow(script).await }
        process main: usize { follow(first).await }
    }
}

pub const IDS: [&str; 3] = ["a", "b", "c"];

/// What can be seen of a system: each machine's log, and whether it has halted.
pub type View = BTreeMap<String, (Vec<String>, bool)>;

#[derive(Debug)]
pub struct Case {
    pub scripts: Scripts,
    /// The machines that are there at first, each with its script.
    pub starts: Vec<(&'static str, usize)>,
}

impl Case {
    /// A script names only later ones, so every run ends. The last is empty.
    pub fn random(seed: u64) -> Self {
        let random = &mut Rng::with_seed(seed);
        let mut script = |index, length| (0..length).map(|_| random_op(random, index)).collect();
        let mut scripts: Scripts = vec![script(0, 2), script(1, 1), script(2, seed as usize % 2)];
        let last = [Op::Nap(1), Op::Stay, Op::Stay, Op::Halt];
        scripts.extend([vec![last[random.usize(..4)].clone()], vec![]]);
        for script in &mut scripts[..2] {
            script.extend(random.bool().then_some(Op::Stay));
        }
        let mut starts = vec![("a", 0)];
        starts.extend((random.u8(..4) > 0).then(|| ("b", random.usize(1..4))));
        Self { scripts, starts }
    }

    pub fn actor(&self, script: usize) -> Actor {
        Actor::new(self.scripts.clone(), script)
    }

    /// All that `System` sees on the way and at the ends, unless there are more situations than this.
    pub fn explore(&self, max_states: usize) -> Option<[BTreeSet<View>; 2]> {
        let seen: [Arc<Mutex<BTreeSet<View>>>; 2] = Default::default();
        let [on_the_way, at_the_end] = seen.clone().map(|seen| {
            move |now: &SystemSituation| {
                let all = now.all::<Actor>().map(|(id, it)| (id.into(), (it.log.clone(), it.halt)));
                seen.lock().unwrap().insert(all.collect());
                true
            }
        });
        let system = System::new().kind::<Actor>(|query| unreachable!("{query:?} is not listed"));
        let start =
            |system: System, (id, script): &(&str, usize)| system.start(id, self.actor(*script));
        let report = (self.starts.iter().fold(system, start))
            .may_rest()
            .always("it is seen", on_the_way)
            .at_the_end("it is seen", at_the_end)
            .max_states(max_states)
            .on_progress(|_| {})
            .check();
        assert!(report.passed() || report.progress.states == max_states, "{report}\n{self:?}");
        report.passed().then(|| seen.map(|seen| seen.lock().unwrap().clone()))
    }
}

fn random_op(random: &mut Rng, index: usize) -> Op {
    let to = |random: &mut Rng| To {
        id: if random.u8(..20) == 0 { "" } else { IDS[random.usize(..3)] }.into(),
        script: random.usize(index + 1..5),
        start: (random.u8(..3) == 0).then(|| random.usize(index + 1..5)),
    };
    match random.u8(..15) {
        0..2 => Op::Run(to(random)),
        2..5 => Op::Call(to(random)),
        5..7 => Op::Send(to(random)),
        7..9 => Op::Post(to(random)),
        9..11 => Op::Race(to(random), random.u64(..3)),
        11 => Op::Join(to(random), to(random)),
        12 => Op::Spawn(random.usize(index + 1..5)),
        13 => Op::Nap(random.u64(..3)),
        _ => Op::Halt,
    }
}
