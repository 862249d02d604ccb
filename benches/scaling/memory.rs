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

pub fn report() {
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
