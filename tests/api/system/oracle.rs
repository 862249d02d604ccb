//! The rules for links, written out for scripts with no machine and no fingerprint.
//!
//! Each link has a number of its own, so two worlds are the same only if all their past links are.

use std::collections::{BTreeMap, BTreeSet, HashSet, VecDeque};

use asm_runtime::LinkErrorKind::{self, Halted, Invalid, Missing, Taken};

use super::actor::{Case, Op, To, View};

/// The sender, and how many links it had issued before.
type Link = (String, usize);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Act {
    Run,
    Call,
    Send,
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct Letter {
    link: Link,
    act: Act,
    script: usize,
    start: Option<usize>,
}

#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Process {
    script: usize,
    next: usize,
    caller: Option<Link>,
    /// The links that it has paused for, each with its answer once that has come.
    links: Vec<(Link, Option<String>)>,
    has_timer: bool,
}

#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct Machine {
    log: Vec<String>,
    is_halted: bool,
    issued: usize,
    ready: VecDeque<Process>,
    paused: BTreeSet<(usize, Process)>,
    starter: Option<String>,
}

#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct World {
    machines: BTreeMap<String, Machine>,
    /// By sender and target. None is empty.
    channels: BTreeMap<(String, String), VecDeque<Letter>>,
    answers: BTreeMap<Link, String>,
}

impl Machine {
    fn new(script: usize, caller: Option<Link>) -> Self {
        Self { ready: [Process { script, caller, ..Process::default() }].into(), ..Self::default() }
    }

    /// The number keeps equal processes apart.
    fn pause(&mut self, process: Process) {
        let twins = self.paused.iter().filter(|(_, it)| *it == process);
        self.paused.insert((twins.map(|(number, _)| number + 1).max().unwrap_or(0), process));
    }
}

impl World {
    fn machine(&mut self, id: &str) -> &mut Machine {
        self.machines.get_mut(id).unwrap()
    }

    fn refuse(&mut self, link: Link, why: LinkErrorKind) {
        self.answers.insert(link, format!("Err({why:?})"));
    }

    fn issue(&mut self, from: &str, act: Act, to: &To) -> (Link, Option<String>) {
        self.machine(from).issued += 1;
        let link = (from.to_owned(), self.machine(from).issued);
        let letter = Letter { link: link.clone(), act, script: to.script, start: to.start };
        match to.id.as_str() {
            "" => self.refuse(link.clone(), Invalid),
            id => self.channels.entry((from.into(), id.into())).or_default().push_back(letter),
        }
        (link, None)
    }

    fn step(&mut self, id: &str, case: &Case) {
        let mut process = self.machine(id).ready.pop_front().unwrap();
        let log = &mut self.machine(id).log;
        match process.next {
            0 => log.push(process.script.to_string()),
            _ if process.links.iter().all(|it| it.1.is_none()) => log.push("time".into()),
            _ => log.extend(process.links.iter().filter_map(|it| it.1.clone())),
        }
        let mut halts = false;
        for op in &case.scripts[process.script][process.next..] {
            process.next += 1;
            process.has_timer = matches!(op, Op::Race(..) | Op::Nap(_));
            process.links = match op {
                Op::Run(to) => vec![self.issue(id, Act::Run, to)],
                Op::Call(to) | Op::Race(to, _) => vec![self.issue(id, Act::Call, to)],
                Op::Send(to) => vec![self.issue(id, Act::Send, to)],
                Op::Join(a, b) => vec![self.issue(id, Act::Call, a), self.issue(id, Act::Call, b)],
                Op::Nap(_) | Op::Stay => Vec::new(),
                Op::Post(to) => {
                    self.issue(id, Act::Send, to);
                    continue;
                }
                Op::Spawn(script) => {
                    let spawned = Process { script: *script, ..Process::default() };
                    self.machine(id).ready.push_back(spawned);
                    continue;
                }
                Op::Halt => {
                    halts = true;
                    break;
                }
            };
            return self.machine(id).pause(process);
        }
        let result = format!("Ok({})", self.machine(id).log.len());
        self.answers.extend(process.caller.map(|link| (link, result)));
        let machine = self.machine(id);
        machine.is_halted = halts || machine.ready.is_empty() && machine.paused.is_empty();
        if machine.is_halted {
            let paused = std::mem::take(&mut machine.paused).into_iter().map(|(_, it)| it);
            let dropped = std::mem::take(&mut machine.ready).into_iter().chain(paused);
            dropped.filter_map(|it| it.caller).for_each(|link| self.refuse(link, Halted));
        }
    }

    fn arrive(&mut self, channel @ (from, to): &(String, String)) {
        let Letter { link, act, script, start } = self.channels[channel][0].clone();
        match (self.machines.get_mut(to), act, start) {
            (Some(_), Act::Run, _) => self.refuse(link, Taken),
            (None, Act::Run, _) => {
                _ = self.machines.insert(to.clone(), Machine::new(script, Some(link)))
            }
            (None, _, None) => self.refuse(link, Missing),
            (None, _, Some(start)) => {
                let machine = Machine { starter: Some(from.clone()), ..Machine::new(start, None) };
                self.machines.insert(to.clone(), machine);
                return;
            }
            (Some(target), ..) => {
                target.starter = None;
                if target.is_halted {
                    self.refuse(link, Halted);
                } else {
                    let caller = (act == Act::Call).then(|| link.clone());
                    target.ready.push_back(Process { script, caller, ..Process::default() });
                    self.answers.extend((act == Act::Send).then(|| (link, "Ok(())".into())));
                }
            }
        }
        self.channels.get_mut(channel).unwrap().pop_front();
        self.channels.retain(|_, letters| !letters.is_empty());
    }

    fn answer(&mut self, link: &Link) {
        let answer = self.answers.remove(link);
        let machine = self.machine(&link.0);
        let waiter = machine.paused.iter().find(|(_, it)| it.links.iter().any(|it| it.0 == *link));
        let Some((_, mut process)) = waiter.cloned().and_then(|it| machine.paused.take(&it)) else {
            return;
        };
        process.links.iter_mut().find(|it| it.0 == *link).unwrap().1 = answer;
        match process.links.iter().all(|it| it.1.is_some()) {
            true => machine.ready.push_back(process),
            false => machine.pause(process),
        }
    }

    fn successors(&self, case: &Case) -> Vec<Self> {
        let mut all = Vec::new();
        let mut add = |change: &dyn Fn(&mut Self)| {
            let mut next = self.clone();
            change(&mut next);
            all.push(next);
        };
        for (id, machine) in &self.machines {
            if !machine.ready.is_empty() {
                add(&|next| next.step(id, case));
            }
            for sleeper in machine.paused.iter().filter(|(_, it)| it.has_timer) {
                add(&|next| {
                    next.machine(id).paused.remove(sleeper);
                    next.machine(id).ready.push_back(sleeper.1.clone());
                });
            }
        }
        for channel @ (from, to) in self.channels.keys() {
            if self.machines.get(to).and_then(|it| it.starter.as_ref()).is_none_or(|it| it == from)
            {
                add(&|next| next.arrive(channel));
            }
        }
        self.answers.keys().for_each(|link| add(&|next| next.answer(link)));
        all
    }

    fn view(&self) -> View {
        self.machines.iter().map(|(id, it)| (id.clone(), (it.log.clone(), it.is_halted))).collect()
    }
}

/// All that can be seen on the way, and at the ends.
fn views(case: &Case) -> [BTreeSet<View>; 2] {
    let machines =
        case.starts.iter().map(|(id, script)| (id.to_string(), Machine::new(*script, None)));
    let mut stack = vec![World { machines: machines.collect(), ..World::default() }];
    let mut seen = HashSet::new();
    let mut ends = BTreeSet::new();
    while let Some(world) = stack.pop() {
        if !seen.contains(&world) {
            let successors = world.successors(case);
            ends.extend(successors.is_empty().then(|| world.view()));
            stack.extend(successors);
            seen.insert(world);
        }
    }
    [seen.iter().map(World::view).collect(), ends]
}

#[test]
fn it_finds_all_that_the_rules_allow_and_nothing_else() {
    let mut compared = 0;
    let mut entries = BTreeSet::new();
    for seed in 0..150 {
        let case = Case::random(seed);
        let Some(found) = case.explore(1_000) else { continue };
        assert_eq!(found, views(&case), "seed {seed}: {case:?}");
        entries.extend(found[1].iter().flat_map(View::values).flat_map(|it| it.0.clone()));
        compared += 1;
    }
    assert!(compared >= 100, "{compared}");
    for entry in
        ["Ok(())", "Ok(2)", "Err(Missing)", "Err(Taken)", "Err(Halted)", "Err(Invalid)", "time"]
    {
        assert!(entries.contains(entry), "{entry}");
    }
}

/// Two equal processes each have two equal calls open, which only their ranks tell apart.
#[test]
fn it_keeps_equal_calls_of_equal_processes_apart() {
    let to = || To { id: "b".into(), script: 3, start: None };
    let scripts = vec![
        vec![Op::Spawn(1), Op::Spawn(1)],
        vec![Op::Join(to(), to())],
        vec![Op::Stay],
        vec![Op::Nap(1)],
    ];
    let case = Case { scripts, starts: vec![("a", 0), ("b", 2)] };
    assert_eq!(case.explore(100_000), Some(views(&case)));
}
