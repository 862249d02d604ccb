//! Random programs with processes, compiled, beside a literal reference of the scheduling rules.

mod ast;
mod crowds;
mod interpreter;
mod random;
mod reference;

use asm_runtime::{
    Call, EventError, Machine, Observer, Pending, Persist, Reactive, Status, Ticket,
};
use fastrand::Rng;
use interpreter::State;
use reference::Reference;

const RUNS: u64 = 24;
const CALLS: usize = 120;

type MakeCall<P> = fn(u32) -> Call<P, u32>;

/// What the test needs of a program. All have the same symbols.
trait Subject: Persist + Reactive + Clone {
    /// Makes a call of the event, if that has a result.
    const CALL: Option<MakeCall<Self>>;

    fn output<O: Observer<Self>>(machine: &Machine<Self, O>) -> Option<u32>;
    fn initial() -> Self;
    fn observed(&self) -> State;
    fn symbols(&mut self) -> [&mut u32; ast::SYMBOLS];
    fn event(argument: u32) -> Self::Event;
    fn argument(query: &Self::Query) -> Option<u32>;
    fn reply(value: Option<u32>) -> Self::Reply;
}

macro_rules! subjects {
    ($($module:ident $seed:literal ($call:expr, $output:expr) { $($declarations:tt)* })*) => {
        $(#[allow(unused, deprecated, clippy::all)]
        mod $module {
            use crate::interpreter::{State, weigh};

            asm_runtime::asm! { #[asm(snapshot)] pub machine M { $($declarations)* } }

            impl crate::Subject for M {
                const CALL: Option<crate::MakeCall<Self>> = $call;
                fn output<O: crate::Observer<Self>>(machine: &crate::Machine<Self, O>) -> Option<u32> { Some(machine).and_then($output) }
                fn initial() -> Self { Self::new() }
                fn observed(&self) -> State {
                    assert!(self.cell.iter().all(|(_, value)| *value != 0), "an entry was not freed");
                    let (symbols, cells) = ([self.x0, self.x1, self.x2], [self.cell[0], self.cell[1]]);
                    State { symbols, cells, list: self.list.clone(), last: self.last, used: self.used, halt: self.halt }
                }
                fn symbols(&mut self) -> [&mut u32; 3] { [&mut self.x0, &mut self.x1, &mut self.x2] }
                fn event(argument: u32) -> MEvent { MEvent::Go(argument) }
                fn argument(query: &MQuery) -> Option<u32> { if let MQuery::Ask(n) = query { Some(*n) } else { None } }
                fn reply(value: Option<u32>) -> MReply { value.map_or(MReply::Tick, MReply::Ask) }
            }
        })*

        const SUBJECTS: &[(u64, fn(&ast::Program, u64, &mut Coverage))] = &[$((
            $seed,
            if $seed < random::FIRST_NESTED {
                compare::<$module::M>
            } else if $seed < random::FIRST_CROWD {
                compare_nested::<$module::M>
            } else {
                compare_crowd::<$module::M>
            },
        )),*];
    };
}

include!(concat!(env!("OUT_DIR"), "/processes.rs"));

#[derive(Debug, Default)]
struct Coverage {
    steps: usize,
    failures: usize,
    late_blocks: usize,
    halts: usize,
    /// The calls that have had a result, and those that have had none.
    calls: [usize; 2],
    /// How often a block was left, how often for a condition in place of a result, and how often a join ended.
    nesting: [usize; 3],
    /// The audited replies so far, summed over the moments at which a machine was idle.
    audited: usize,
    /// The most processes that were paused at the end of a run.
    paused: usize,
}

/// One call of the environment's, on both sides.
macro_rules! call {
    ($machine:ident, $reference:ident, $rng:ident, $coverage:ident) => {{
        let (open, value) = ($reference.outstanding(), $rng.u32(..4));
        let any = (!$reference.queries.is_empty()).then(|| $rng.usize(..$reference.queries.len()));
        let ticket = $rng.choice(open).filter(|_| $rng.u8(..8) > 0).or(any);
        match ($rng.u8(..40), ticket) {
            (0..=11, Some(ticket)) => {
                let reply = P::reply($reference.queries[ticket].map(|_| value));
                assert_eq!(
                    $machine.reply(Ticket::from(ticket as u64), reply),
                    Ok($reference.reply(ticket, value))
                );
            }
            (12, Some(ticket)) if value == 0 => {
                assert_eq!($machine.cancel(Ticket::from(ticket as u64)), $reference.cancel(ticket))
            }
            (13 | 14, _) => {
                assert_eq!($machine.send(P::event(value)).is_ok(), $reference.send(value))
            }
            (27..=29, _) if P::CALL.is_some() => {
                let pending = P::CALL.and_then(|call| $machine.call(call(value)).ok());
                let number = pending.map(|it| serde_json::to_string(&it).unwrap().parse().unwrap());
                assert_eq!(number, $reference.call(value));
            }
            (30..=33, _) if $reference.calls_made > 0 => {
                let number = $rng.u64(..$reference.calls_made);
                let pending: Pending<P, u32> = serde_json::from_str(&number.to_string()).unwrap();
                if $rng.u8(..8) == 0 {
                    $machine.forget(pending);
                    $reference.calls.remove(&number);
                } else {
                    let result = $machine.take_result(&pending).map(Result::ok);
                    assert_eq!(result, $reference.take_result(number));
                    result.iter().for_each(|it| $coverage.calls[usize::from(it.is_none())] += 1);
                }
            }
            (25 | 26, _) => {
                let ran = $machine.send_and_run(P::event(value));
                let expected = $reference.send(value).then(|| $reference.run_on());
                let is_refused = matches!(ran, Err(EventError::Refused(_)));
                assert_eq!((!is_refused).then(|| ran.ok()), expected);
            }
            (15..=17, _) => {
                let symbol = $rng.usize(..ast::SYMBOLS);
                (
                    *$machine.state_mut().unwrap().symbols()[symbol],
                    $reference.state.symbols[symbol],
                ) = (value, value);
                $reference.look_around();
            }
            (18, _) => assert_eq!($machine.drop_failed_process(), $reference.drop_failed()),
            (19..=24, _) if $reference.has_failed => {
                $reference.has_failed = $machine.clear_failure().is_none()
            }
            _ => {
                let (had_failed, status) = ($reference.has_failed, $machine.step().ok());
                assert_eq!(status, $reference.step());
                $coverage.steps += usize::from(status == Some(Status::Stepped));
                $coverage.failures += usize::from(status.is_none() && !had_failed);
            }
        }
        while let Some((ticket, query)) = $machine.next_query() {
            assert_eq!(
                Some(&P::argument(&query)),
                $reference.queries.get(u64::from(ticket) as usize)
            );
        }
        assert_eq!($machine.state().observed(), $reference.state);
        assert_eq!(P::output(&$machine), $reference.output);
        let open: Vec<_> =
            $machine.outstanding().map(|(ticket, _)| u64::from(ticket) as usize).collect();
        assert_eq!(open, $reference.outstanding());
    }};
}

fn compare<P: Subject>(program: &ast::Program, run: u64, coverage: &mut Coverage) {
    let (mut rng, mut reference) =
        (Rng::with_seed(run), Reference::new(program, P::initial().observed()));
    let mut machine = Machine::new(P::initial());
    if run.is_multiple_of(2) {
        for _ in 0..CALLS {
            call!(machine, reference, rng, coverage);
            machine = postcard::from_bytes(&postcard::to_allocvec(&machine).unwrap()).unwrap();
        }
    } else {
        let mut machine = machine.recorded();
        (0..CALLS).for_each(|_| call!(machine, reference, rng, coverage));
        let (record, saved) = (machine.record(), serde_json::to_string(&machine).unwrap());
        coverage.late_blocks += record.to_string().matches("a late block").count();
        assert_eq!(serde_json::to_string(&record.replay()).unwrap(), saved);
    }
    let nesting = [reference.blocks_left, reference.interruptions, reference.joins];
    coverage.nesting.iter_mut().zip(nesting).for_each(|(all, more)| *all += more);
    coverage.halts += usize::from(reference.state.halt);
}

fn compare_nested<P: Subject>(program: &ast::Program, run: u64, coverage: &mut Coverage) {
    compare::<P>(program, run, coverage);
    audit::<P>(run, coverage);
}

/// Without the reference: a reply that has a `late` block is used once, however its block is left.
fn audit<P: Subject>(run: u64, coverage: &mut Coverage) {
    let mut rng = Rng::with_seed(run);
    let mut machine = Machine::new(P::initial());
    let mut open = Vec::new();
    let mut replied = 0;
    for _ in 0..CALLS {
        open.extend(std::iter::from_fn(|| machine.next_query()));
        let value = rng.u32(..4);
        match rng.u8(..10) {
            0..4 if !open.is_empty() => {
                let (ticket, query) = open.swap_remove(rng.usize(..open.len()));
                let argument = P::argument(&query);
                machine.reply(ticket, P::reply(argument.map(|_| value))).unwrap();
                replied += u32::from(argument >= Some(ast::AUDITED));
            }
            4 => *machine.state_mut().unwrap().symbols()[rng.usize(..ast::SYMBOLS)] = value,
            5 if value == 0 => _ = machine.send(P::event(rng.u32(..4))),
            _ => match machine.step() {
                Ok(Status::Halted) => return,
                Ok(Status::Idle) => {
                    assert_eq!(machine.state().observed().used, replied);
                    coverage.audited += replied as usize;
                }
                Ok(_) => assert!(machine.state().observed().used <= replied),
                Err(_) => _ = machine.clear_failure(),
            },
        }
        machine = postcard::from_bytes(&postcard::to_allocvec(&machine).unwrap()).unwrap();
    }
}

/// A restored machine has forgotten which processes wait together, so this run is restored only now and then.
fn compare_crowd<P: Subject>(program: &ast::Program, run: u64, coverage: &mut Coverage) {
    let mut rng = Rng::with_seed(run);
    let mut reference = Reference::new(program, P::initial().observed());
    let mut machine = Machine::new(P::initial());
    for _ in 0..30 {
        assert_eq!(machine.step().ok(), reference.step());
        while machine.next_query().is_some() {}
    }
    for _ in 0..CALLS * 2 {
        call!(machine, reference, rng, coverage);
        match rng.u8(..100) {
            0 => machine = postcard::from_bytes(&postcard::to_allocvec(&machine).unwrap()).unwrap(),
            1 => machine = machine.clone(),
            _ => {}
        }
    }
    coverage.paused = coverage.paused.max(machine.paused().len());
}

#[test]
fn compiled_processes_agree_with_the_reference() {
    let mut coverage = Coverage::default();
    for (seed, compare) in SUBJECTS {
        let program = random::program(*seed);
        for run in 0..RUNS {
            let compared = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
                compare(&program, run, &mut coverage)
            }));
            assert!(compared.is_ok(), "seed {seed}, run {run}:\n{program}");
        }
    }
    println!("{coverage:?}");
    assert!(coverage.paused > 30);
    assert!(coverage.nesting.iter().chain(&coverage.calls).all(|it| *it > 0));
    assert!(
        [coverage.steps, coverage.failures, coverage.late_blocks, coverage.halts, coverage.audited]
            .iter()
            .all(|it| *it > 0)
    );
}
