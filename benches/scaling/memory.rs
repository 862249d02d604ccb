//! Heap bytes, counted by the allocator.

use allocation_counter::measure;
use asm_runtime::{Machine, Program, asm};

asm! {
    machine Narrow {
        dynamic i: u32 = 0;
        dynamic l(k: u32): Option<u64>;
        external q(k: u32): u64;
        rule main { issue q(i)[=: l(i)]; i := i + 1; }
    }
}

asm! {
    /// Two symbols give its queries and its locations a tag as well.
    machine Wide {
        dynamic i: u64 = 0;
        dynamic l(k: u64): Option<u64>;
        dynamic m(k: u64): Option<u64>;
        external q(k: u64): u64;
        external r(k: u64): u64;
        rule main { if i % 2 == 0 { issue q(i)[=: l(i)]; } else { issue r(i)[=: m(i)]; } i := i + 1; }
    }
}

asm! {
    machine Race {
        dynamic from_a: Option<u64>;
        dynamic from_b: Option<u64>;
        external a: u64;
        external b: u64;
        rule main { if no_later(a[=: from_a], b[=: from_b]) {} }
    }
}

fn bytes_per_query<P: Program>(state: P, count: u32) -> f64 {
    let mut machine = Machine::new(state);
    let used = measure(|| (0..count).for_each(|_| _ = (machine.step(), machine.next_query())));
    assert_eq!(machine.outstanding().count(), count as usize);
    used.bytes_current as f64 / f64::from(count)
}

/// The first loser never answers, and every other one answers after the next race.
fn peak_bytes_of_races(count: u64) -> u64 {
    let mut machine = Machine::new(Race::new());
    let used = measure(|| {
        let mut loser = None;
        for race in 0..count {
            machine.step().unwrap();
            let [a, b] = [(); 2].map(|()| machine.next_query().unwrap().0);
            machine.reply(a, RaceReply::A(race)).unwrap();
            machine.step().unwrap();
            if let Some(earlier) = loser.replace(b).filter(|_| race > 1) {
                machine.reply(earlier, RaceReply::B(race)).unwrap();
            }
        }
    });
    assert_eq!(machine.outstanding().count(), 2);
    used.bytes_max
}

asm! {
    /// Each process stores one `u64`.
    machine Sleepers {
        dynamic sum: u64 = 0;
        external ask: u64;
        external give_up;
        on reply(n: u64) { sum += ask.await + n; }
        on race(n: u64) { select { m = ask => sum += m + n, give_up => {} } }
        on condition(n: u64) { until(sum > n).await; }
    }
}

fn bytes_per_process(event: fn(u64) -> SleepersEvent) -> f64 {
    const COUNT: u32 = 1_000_000;
    let mut machine = Machine::new(Sleepers::new());
    let used = measure(|| {
        for n in 0..COUNT {
            machine.send(event(n.into())).unwrap();
            machine.step().unwrap();
            while machine.next_query().is_some() {}
        }
    });
    assert_eq!(machine.paused().len(), COUNT as usize);
    used.bytes_current as f64 / f64::from(COUNT) - size_of::<u64>() as f64
}

pub fn report() {
    println!("\n| 10^6 processes paused for | Bytes each, beyond its variables |\n|---|--:|");
    println!("| A reply | {:.1} |", bytes_per_process(SleepersEvent::Reply));
    println!("| A condition | {:.1} |", bytes_per_process(SleepersEvent::Condition));
    println!("| A `select` of two queries | {:.1} |", bytes_per_process(SleepersEvent::Race));
    println!(
        "\n| Outstanding queries | Bytes each, `u32` key | Bytes each, `u64` key and two symbols |\n|--:|--:|--:|"
    );
    for count in [1_000_000, 10_000_000] {
        println!(
            "| {count} | {:.1} | {:.1} |",
            bytes_per_query(Narrow::new(), count),
            bytes_per_query(Wide::new(), count)
        );
    }
    println!("\n| Races | Peak heap bytes |\n|--:|--:|");
    for count in [10_000, 100_000_000] {
        println!("| {count} | {} |", peak_bytes_of_races(count));
    }
}
