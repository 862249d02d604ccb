//! Terms are Rust expressions over real Rust values.

use std::cell::Cell;

use asm_runtime::{Machine, Status, asm};

use crate::{after_step, machine, start};

#[derive(Clone, Debug, PartialEq)]
struct User {
    name: String,
    age: u8,
}

#[derive(Clone, Debug, PartialEq)]
enum Shape {
    Dot,
    Line { length: u32 },
}

#[test]
fn strings_structs_enums_and_results() {
    machine! {
        static greeting: String;
        static width: usize = greeting.len() + 2;
        dynamic name: String = greeting;
        dynamic user: Option<User>;
        dynamic shape: Shape = Shape::Line { length: 3 };
        dynamic visits(name: String, day: u8): Vec<u8> = Vec::new();
        dynamic text: String = String::new();
        dynamic facts: [bool; 4] = [false; 4];
        external find(name: String): Result<User, String>;
        rule main {
            match find(name) {
                Ok(User { name: found, age }) if age >= 18 => {
                    user := User { name, age };
                    name := found + "!";
                    visits(found, 1) := [visits(found, 1).as_slice(), &[age]].concat();
                    text := format!("{greeting:>width$} {} {n}", found.to_uppercase(), n = age + 1);
                }
                Ok(_) => {}
                Err(why) => { text := why; }
            }
            shape := match shape { Shape::Line { length } if length > 5 => Shape::Dot, _ => Shape::Line { length: 9 } };
            facts := [matches!(shape, Shape::Line { length } if length == 3), name == "hi", user == undef, vec![width; 2] == [4, 4]];
        }
    }
    let (mut machine, [ticket]) = start(M::new("hi".into()));
    machine.reply(ticket, MReply::Find(Ok(User { name: "ada".into(), age: 36 }))).unwrap();
    machine.step().unwrap();
    let state = machine.state();
    assert_eq!(state.user, Some(User { name: "hi".into(), age: 36 }));
    assert_eq!((state.name.as_str(), state.text.as_str()), ("ada!", "  hi ADA 37"));
    assert_eq!((&state.shape, state.facts), (&Shape::Line { length: 9 }, [true; 4]));
    assert_eq!(state.visits[("ada".into(), 1)], [36]);
}

#[test]
fn an_option_takes_and_compares_with_both_forms() {
    machine! {
        dynamic a: Option<u8> = 1;
        dynamic b: std::option::Option<u8> = undef;
        dynamic word: Option<String> = String::from("x");
        dynamic nested: Option<Option<u8>>;
        dynamic checks: Vec<bool> = Vec::new();
        external maybe: Option<u8>;
        rule main {
            checks := vec![a == 1, 1 == a, a != b, a == Some(1), undef == b, b == None, word == "x", nested != a];
            if maybe[=: nested] == undef { a := b; b := a? + 1; word := undef; }
        }
    }
    let (mut machine, [ticket]) = start(M::new());
    machine.reply(ticket, MReply::Maybe(None)).unwrap();
    machine.step().unwrap();
    let expected = M {
        a: None,
        b: Some(2),
        word: None,
        nested: Some(None),
        checks: vec![true; 8],
        halt: false,
    };
    assert_eq!(machine.into_state(), expected);
}

#[test]
fn reading_does_not_clone() {
    thread_local!(static CLONES: Cell<u32> = const { Cell::new(0) });
    #[derive(Debug, PartialEq, Eq, Hash)]
    struct Big(u8);
    impl Clone for Big {
        fn clone(&self) -> Self {
            CLONES.set(CLONES.get() + 1);
            Self(self.0)
        }
    }
    fn peek(big: &Big) -> u8 {
        big.0
    }
    machine! {
        dynamic big: Big = Big(1);
        dynamic maybe: Option<Big> = Big(2);
        dynamic table(key: Big, k: u8): Big = Big(3);
        dynamic sum: u8 = 0;
        external fetch: Big;
        derived same: Big = big;
        rule add(item: Big) { if item == big { sum := item.0 + peek(&maybe?) + table(big, 0).0 + fetch.0; } }
        rule main {
            let reply = fetch;
            if let Some(inner) = maybe && inner != reply && maybe != big && reply.0 > 0 { add(same); }
        }
    }
    let (mut machine, [ticket]) = start(M::new());
    machine.reply(ticket, MReply::Fetch(Big(4))).unwrap();
    assert_eq!((machine.step(), machine.state().sum, CLONES.get()), (Ok(Status::Stepped), 10, 0));
}

#[test]
fn tables_of_any_shape() {
    machine! {
        static n: i16;
        dynamic cube(i: i16 in -n..=n, j: u8 in 1..3, k: u128 in 5..7): i16 = i * 10 + i16::from(j);
        dynamic empty(i: usize in 0..0): u8 = 0;
        dynamic sparse(k: String): u8 = 1;
        rule main { cube(n, 2, 6) := cube(-n, 1, 5); sparse("a".into()) := 1; sparse("b".into()) := 2; }
    }
    let mut state = M::new(2);
    state.sparse.set("a".into(), 5);
    let state = after_step(state).unwrap();
    assert_eq!(
        (state.cube[(2, 2, 6)], state.cube[(2, 2, 5)], state.cube.get((3, 1, 5))),
        (-19, 22, None)
    );
    assert_eq!((state.cube.iter().len(), state.empty.iter().len()), (20, 0));
    assert_eq!(state.cube.iter().nth(3), Some(((-2, 2, 6), &-18)));
    assert_eq!(format!("{:?}", state.sparse), r#"{"b": 2, _: 1}"#);
    assert_eq!(state.sparse.get("b"), &2);
}

#[test]
fn names_follow_rusts_scoping() {
    #[allow(dead_code)]
    fn x() -> u8 {
        100
    }
    fn outer() -> u8 {
        7
    }
    machine! {
        dynamic x: u8 = 1;
        dynamic out: Vec<u8> = Vec::new();
        external q: u8;
        derived called: u8 = outer() + x;
        rule main {
            let y = x;
            let x = 2;
            out := vec![
                x,
                y,
                Some(3).map(|q| q + y)?,
                { let x = x + 3; x },
                match 6 { x if x > 5 => x, _ => x },
                Some(0).map(|outer: u8| outer + called)?,
            ];
        }
    }
    assert_eq!(after_step(M::new()).unwrap().out, [2, 1, 4, 5, 6, 8]);
}

#[test]
fn generic_machines() {
    trait Policy {
        const LIMIT: usize;
    }
    struct Two;
    impl Policy for Two {
        const LIMIT: usize = 2;
    }
    asm! {
        machine Cache<'a, K, V: Default, P, const N: usize> where P: Policy {
            static keys: &'a [K; N];
            dynamic i: usize = 0;
            dynamic found(key: K): Option<V>;
            external get(key: K): V;
            derived key(at: usize): &K = &keys[at];
            rule main {
                if i < N.min(P::LIMIT) { issue get(*key(i))[=: found(keys[i])]; i := i + 1; } else { halt := true; }
            }
        }
    }
    let keys = ["a", "bc", "def"].map(String::from);
    let mut machine = Machine::new(Cache::<String, usize, Two, 3>::new(&keys));
    let status = machine.run_with(|query: CacheQuery<String>| {
        let CacheQuery::Get(key) = query;
        CacheReply::<usize>::Get(key.len())
    });
    assert_eq!(status, Ok(Status::Halted));
    assert_eq!(
        keys.each_ref().map(|key| *machine.state().found.get(key)),
        [Some(1), Some(2), None]
    );
}

#[test]
fn rust_that_moves_or_mutates() {
    macro_rules! field {
        ($value:expr, $name:ident) => {
            $value.$name
        };
    }
    machine! {
        static double: fn(usize) -> usize = |n| 2 * n;
        dynamic age: u8 = 1;
        dynamic word: Option<String> = String::from("a b");
        dynamic rows: Vec<Vec<u8>> = vec![vec![1], vec![]];
        dynamic out: Vec<usize> = Vec::new();
        dynamic text: String = String::new();
        external get: Result<usize, String>;
        rule main {
            let filled = rows.iter().filter(|row| !row.is_empty());
            rows := { let mut next = rows; next[1].push(age); next };
            out := vec![
                (double)(2),
                word.unwrap_or_default().len(),
                filled.count() + filled.map(Vec::len).sum::<usize>(),
                match word { Some(found) if found == "a b" => format!("{found}").into_bytes().len(), _ => 0 },
                if let Some(found) = word && found.len() > 1 { found.len() } else { 0 },
                usize::from(field!(User { name: text, age: 9 }, age)),
            ];
            age := get.unwrap_or(0) as u8;
            if let [_, second] = word?.split(' ').collect::<Vec<_>>()[..] { text := second.into(); }
        }
    }
    let (mut machine, [ticket]) = start(M::new());
    machine.reply(ticket, MReply::Get(Ok(5))).unwrap();
    machine.step().unwrap();
    let M { rows, out, age, text, .. } = machine.into_state();
    assert_eq!(
        (rows, out, age, text),
        (vec![vec![1], vec![1]], vec![4, 3, 2, 3, 3, 9], 5, "b".into())
    );
}

#[test]
fn only_what_is_stored_is_bounded() {
    trait Protocol {
        type Key;
        type Message;
    }
    struct Tcp;
    impl Protocol for Tcp {
        type Key = u8;
        type Message = String;
    }
    asm! {
            #[asm(service, snapshot)]
            machine Peer<P: Protocol> {
                static key: P::Key;
                #[allow(dead_code)]
    static tag: std::marker::PhantomData<P> = std::marker::PhantomData;
                dynamic last(key: P::Key): Option<<P as Protocol>::Message>;
                external next(key: P::Key): P::Message;
                external bye;
                rule main { issue next(key)[=: last(key)]; issue bye; halt := true; }
            }
        }
    let (mut machine, [ticket, _]) = start(Peer::<Tcp>::new(1));
    machine.reply(ticket, PeerReply::Next("hi".into())).unwrap();
    let copy: Machine<Peer<Tcp>> =
        serde_json::from_str(&serde_json::to_string(&machine).unwrap()).unwrap();
    assert!(copy.clone().state() == machine.state() && *machine.state() != Peer::new(1));
    assert!(format!("{:?}", copy.state()).starts_with("Peer { key: 1, tag"));
    assert_eq!(format!("{:?}", [PeerQuery::<Tcp>::Next(1), PeerQuery::Bye]), "[Next(1), Bye]");
}

#[test]
fn queries_and_replies_can_borrow() {
    asm! {
        machine Lexer<'a, 'b> {
            static prefix: &'b str;
            dynamic word: Option<&'a str>;
            external next_word(prefix: &'b str): &'a str;
            rule main { word := next_word(prefix); halt := true; }
        }
    }
    let text = String::from("abc");
    let mut machine = Machine::new(Lexer::new("a"));
    machine
        .run_with(|LexerQuery::NextWord(prefix)| LexerReply::NextWord(&text[prefix.len()..]))
        .unwrap();
    assert_eq!(machine.state().word, Some("bc"));
}
