//! `send_and_run` beside `send` and then `run`.

use std::panic::{AssertUnwindSafe, catch_unwind};

use asm_runtime::{EventError, Machine, Persist, Reactive, asm};

fn risky(n: u32) -> u32 {
    assert!(n != 7, "seven");
    n
}

asm! {
    #[asm(snapshot)]
    machine Mixed {
        dynamic total: u32 = 0;
        dynamic divisor: u32 = 1;
        dynamic words: Vec<String> = Vec::new();
        external note(n: u32);
        invariant small: total < 400;

        on add(n: u32, word: String) { words.push(word); total += risky(n) / divisor; }
        on pick { choose n in 0..9_u32 { total += n; } }
        on fork(n: u32) { spawn helper(n); }
        on wait(n: u32) { until(total > n).await; issue note(n); }
        on close { halt := true; }
        process helper(n: u32) { total += n; }
    }
}

asm! {
    /// With no pause, invariant or `spawn`, a machine remembers that it is at rest.
    #[asm(snapshot)]
    machine Plain {
        dynamic total: u32 = 0;
        dynamic divisor: u32 = 1;
        on add(n: u32) { total += risky(n) / divisor; }
        on close { halt := true; }
    }
}

/// `event` and `edit` are given a number below 60, and one below 9.
fn compare<P: Reactive + Persist + Clone>(
    state: &P,
    event: fn(u8, u32) -> P::Event,
    edit: fn(&mut P, u8, u32),
) {
    for seed in 0..60 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let [mut ours, mut plain] = [(); 2].map(|()| Machine::new(state.clone()));
        for _ in 0..60 {
            let sent = event(rng.u8(..60), rng.u32(..9));
            let at_once = catch_unwind(AssertUnwindSafe(|| ours.send_and_run(sent.clone())));
            let in_turn = catch_unwind(AssertUnwindSafe(|| {
                plain.send(sent).map_err(EventError::Refused)?;
                plain.run().map_err(EventError::Failed)
            }));
            assert_eq!(at_once.ok(), in_turn.ok());
            let saved = |machine| serde_json::to_string::<Machine<P>>(machine).unwrap();
            assert_eq!(saved(&ours), saved(&plain));

            let (next, sort, n) = (rng.u8(..10), rng.u8(..60), rng.u32(..9));
            for machine in [&mut ours, &mut plain] {
                match next {
                    0 | 1 => edit(machine.state_mut().unwrap(), sort, n),
                    2 => _ = machine.clear_failure(),
                    3 => _ = machine.send(event(sort, n)),
                    4 => {}
                    _ => _ = (machine.drop_failed_process(), crate::take(machine)),
                }
            }
        }
    }
}

#[test]
fn the_result_is_that_of_send_and_run_in_turn() {
    let event = |sort, n: u32| match sort {
        0 => MixedEvent::Close,
        1..10 => MixedEvent::Pick,
        10..20 => MixedEvent::Fork(n),
        20..30 => MixedEvent::Wait(40 * n),
        _ => MixedEvent::Add(n, n.to_string()),
    };
    compare(&Mixed::new(), event, |state, sort, n| match sort {
        0..30 => state.divisor = n % 3,
        _ => state.total = 40 * n,
    });

    let event = |sort, n| if sort < 2 { PlainEvent::Close } else { PlainEvent::Add(n) };
    compare(&Plain::new(), event, |state, sort, n| match sort {
        0..30 => state.divisor = n % 3,
        _ => state.halt = n == 0,
    });
}
