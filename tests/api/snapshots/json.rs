//! The durable host's shortcut to JSON, beside `serde_json`.

use asm_runtime::__private::write_json;
use asm_runtime::{Machine, Persist, asm};

asm! {
    #[asm(snapshot)]
    machine Notes {
        static text: String;
        static way: u8;
        dynamic marks(key: bool in [false, true]): u8 = 0;
        dynamic n: u8 = 0;
        external ask(text: String);
        invariant small: n < 9;
        process asking { ask(text.clone()).await; }
        on begin { spawn asking(); }
        rule main {
            if way == 1 { fail "so \"it\" ends"; }
            if way == 2 { n := 1; n := 2; }
            if way == 3 { n := 1 / n; }
            if way == 4 { n := 9 + marks(true); }
        }
    }
}

fn assert_same<P: Persist>(machine: &Machine<P>) {
    let mut text = String::new();
    write_json(machine, &mut text).unwrap();
    assert_eq!(text, serde_json::to_string(machine).unwrap());
}

#[test]
fn it_writes_what_serde_json_writes() {
    assert_same(&super::in_mid_step());
    let mut random = fastrand::Rng::with_seed(1);
    for round in 0..500_u32 {
        let letter = |_| match random.u8(..8) {
            0 => char::from(random.u8(..0x80)),
            1 => random.char(..),
            _ => 'a',
        };
        let way = (round % 5) as u8;
        let mut machine = Machine::new(Notes::new((0..round).map(letter).collect(), way));
        _ = machine.send(NotesEvent::Begin);
        assert_same(&machine);
        assert_eq!((0..9).any(|_| machine.step().is_err()), way > 0);
        assert_same(&machine);
    }
}
