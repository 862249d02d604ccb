//! The ways in which a Rust programmer spells rules and declarations.

use asm_runtime::{FailureKind, Machine, Program, Status, asm};

use crate::{after_step, machine, start};

#[test]
fn an_arm_or_a_last_rule_needs_no_braces_or_semicolon() {
    machine! {
        static n: u8;
        dynamic x: u8 = 0;
        external note;
        rule set(value: u8) { x := value }
        rule main {
            match n {
                0 => x := 10,
                1 => skip,
                2 => (),
                3 => fail "three",
                4 => fail,
                5 => set(15),
                6 => if x == 0 { set(16) }
                7 => match x { 0 => set(17), _ => skip },
                _ => issue note
            }
        }
    }
    let values = [0, 1, 2, 3, 4, 5, 6, 7].map(|n| after_step(M::new(n)).ok().map(|state| state.x));
    assert_eq!(values, [Some(10), Some(0), Some(0), None, None, Some(15), Some(16), Some(17)]);
    let (_, [_note]) = start(M::new(8));
}

#[test]
fn a_let_takes_a_value_apart() {
    #[derive(Clone, Debug, PartialEq)]
    struct User {
        name: String,
        age: u8,
    }
    machine! {
        dynamic user: User = User { name: "ada lovelace".into(), age: 36 };
        dynamic list: Vec<u8> = vec![1, 2, 3];
        dynamic out: Vec<String> = Vec::new();
        external pair: (u8, String);
        rule main {
            let User { name, age: years } = user;
            let (front, back) = list.split_at(1);
            let (first, _last) = name.split_once(' ')?;
            let [low, high]: [u8; 2] = [years, years + 1];
            let (number, word) = pair;
            let (upper, _) = &(name.to_uppercase(), 0);
            let (_never, _faulty) = (1, years / 0);
            out := vec![name, first.into(), upper.clone(), format!("{front:?}{back:?}{low}{high}")];
            list := [number, word.len() as u8].to_vec();
        }
    }
    let (mut machine, [ticket]) = start(M::new());
    machine.reply(ticket, MReply::Pair((7, "four".into()))).unwrap();
    machine.step().unwrap();
    assert_eq!(machine.state().out, ["ada lovelace", "ada", "ADA LOVELACE", "[1][2, 3]3637"]);
    assert_eq!(machine.state().list, [7, 4]);
}

#[test]
fn a_let_with_an_else_decides_the_rest_of_its_block() {
    machine! {
        static given: Option<u8>;
        dynamic out: (u8, u8) = (0, 0);
        dynamic before: bool = false;
        rule main {
            before := true;
            let Some(value) = given else { out := (9, 9); };
            out := (value, value + 1);
        }
    }
    let run = |given| after_step(M::new(given)).map(|state| (state.before, state.out));
    assert_eq!([run(Some(1)), run(None)], [Ok((true, (1, 2))), Ok((true, (9, 9)))]);
}

#[test]
fn a_declared_rule_comes_before_a_built_in_one() {
    machine! {
        static n: u8;
        dynamic x: u8 = 0;
        rule skip { x := 1; }
        rule fail { x := 2; if n == 4 { fail; } }
        rule issue(value: u8) { x := value; }
        rule forall(value: u8) { x := value; }
        rule main { match n { 0 => skip, 1 | 4 => fail, 2 => issue(3), _ => forall(4) } }
    }
    let run = |n| after_step(M::new(n)).map(|state| state.x).map_err(|failure| failure.kind());
    assert_eq!([0, 1, 2, 3, 4].map(run), [Ok(1), Ok(2), Ok(3), Ok(4), Err(FailureKind::Fail)]);

    asm! { machine Plain { external g; rule main { issue (g); } } }
    let (_, [_g]) = start(Plain::new());
}

#[test]
fn cfg_turns_off_declarations_rules_arms_and_statements() {
    asm! {
        #[cfg_attr(test, asm(snapshot), derive(Eq))]
        #[cfg_attr(not(test), asm(unheard_of))]
        machine M {
            #[cfg(not(test))]
            dynamic x: NoSuchType = 0;
            #[cfg(test)]
            dynamic x: u8 = 0;
            #[cfg_attr(test, cfg(any()))]
            external report(n: u8);
            dynamic list: Vec<u8> = Vec::new();
            rule main {
                #[cfg(not(test))]
                issue report(x);
                #[cfg(not(test))]
                let x = 5;
                match x {
                    #[cfg(not(test))]
                    0 => fail,
                    _ => x := { let mut sum = x; #[cfg(not(test))] { sum += 1; } #[cfg(test)] { sum += 2; } sum },
                }
                list := [#[cfg(not(test))] x + 1, #[cfg(test)] 7].to_vec();
            }
        }
    }
    asm! { #[cfg(not(test))] machine M { not even a declaration } }
    assert_eq!(after_step(M::new()), Ok(M { x: 2, list: vec![7], halt: false }));
    assert!(M::OCCURRENCES.is_empty() && serde_json::to_string(&Machine::new(M::new())).is_ok());
}

#[test]
fn a_derive_comes_before_its_helpers() {
    asm! {
        #[serde(rename_all = "UPPERCASE")]
        #[asm(query(serde(rename_all = "lowercase")), derive(serde::Serialize))]
        machine M { external ask; rule main { issue ask; } }
    }
    assert_eq!(
        serde_json::to_string(&(M::new(), MQuery::Ask)).unwrap(),
        r#"[{"HALT":false},"ask"]"#
    );
}

#[test]
fn fragments_keep_their_grouping() {
    macro_rules! define {
        ($(#[$meta:meta])* $vis:vis, $open:pat, $either:pat, $sum:expr, $minus:expr, $range:expr, $body:block, $why:literal) => {
            asm! {
                $(#[$meta])*
                $vis machine M {
                    static twice: i32 = $sum * 2;
                    static square: i32 = $minus.pow(2);
                    dynamic _cells(k: usize in $range): [u8; $sum * 2] = [0; $sum * 2];
                    dynamic x: i32 = 0;
                    rule nothing $body
                    rule main {
                        match twice { $open if square == 9 => halt := true, _ => fail $why }
                        match twice { found @ $either => x := found - $sum, _ => nothing }
                    }
                }
            }
        };
    }
    define!(#[cfg(test)] #[derive(Eq)], 5.., 1 | 6, 1 + 2, -3_i32, 0..2, { skip; }, "no");
    let mut machine = Machine::new(M::new());
    assert_eq!((machine.run(), machine.state().x), (Ok(Status::Halted), 3));
    assert_eq!(machine.state()._cells[1].len(), 6);
}
