//! The whole pipeline on `proc-macro2` tokens, without `rustc`.

use std::fmt::Write;

use proc_macro2::{Group, TokenStream, TokenTree};

use crate::tokens::leaves;

const PROGRAM: &str = r#"
    #[asm(snapshot, service, derive(Hash), crate = a::b)]
    pub machine M<'a, T: Clone, const N: usize> where T: Default {
        /// Documented.
        static n: u32;
        static text: &'a str = "x";
        dynamic x: u32 = n;
        dynamic r: Option<T>;
        dynamic f(k: u32, j: String): Option<u32>;
        dynamic d(k: usize in 0..N, j: i8 in -1..=1): u32 = k as u32;
        external g(k: u32): u32 as ["g", k];
        external twin(k: u32): u32 as ["g", k];
        external note;
        derived twice(k: u32): u32 = k + k;
        derived asked(k: u32): bool = g(k) > 0 && before(note, twin(k));
        invariant small: all(0..N, |k| d(k, 0) < 9);
        rule set(k: u32) { x := twice(k); }
        rule main {
            let late = g(x)[=: f(x, format!("{text}{}", x))];
            if late > 1 || !asked(late) { set(late); } else if let Some(v) = r && v == v { issue late; } else { fail "no"; }
            match (x, &r) { (0 | 1, None) if asked(1) => { skip; } (y, _) => { d(0, 0) := -y % [1, 2][0]; } }
            forall i in 0..3 { if at_least(2, 0..i, |j| g(j) == f(i, text.into())?) { halt := true; } }
            x := { let mut s = 0; for k in 0..n { s += (|a| a * k)(1); } if matches!(s, 1) { s } else { S { x }.x } };
        }
    }
"#;

const PROCESSES: &str = r#"
    #[asm(snapshot, service, no_lost_replies)]
    machine M<T> {
        static items: Vec<T>;
        dynamic x: u32 = 0;
        dynamic r: Option<u32>;
        external g(k: u32): u32;
        timer t(k: u64) = Duration::from_secs(k);
        on e(mut k: u32, j: T) { k += g(k).await; spawn p(k); }
        process p(k: u32): Option<u32> {
            let mut all: Vec<u32> = vec![g(k)[=: r].await];
            'a: for i: u32 in 0..k { while let Some(j) = all.pop() && g(j).await > i { all[0] += 1; continue 'a; } }
            match g(1).await { 0 => None, n => loop { until(x > n).await; break Some(n); } }
        }
        process main {
            let Some(y) = p(1).await else { return; };
            for item in items { forall i in 0..y { issue t(1); } t(2).await; }
            x := select { until(x == y) => 0, v = p(y) => v?, late { r := v; t(0).await; } t(3) => { fail "no" } };
        }
    }
"#;

/// Expands on a stack of the size that `rustc` gives a macro.
fn expand(source: String) -> (usize, String) {
    let run = move || {
        let output = crate::expand(source.parse().unwrap());
        let tokens = leaves(&output);
        let messages = tokens.windows(3).filter(|window| window[0].to_string() == "compile_error");
        let messages = messages
            .map(|window| window[2].to_string())
            .filter(|message| !message.contains("feature"));
        (tokens.len(), messages.collect())
    };
    std::thread::Builder::new().stack_size(8 << 20).spawn(run).unwrap().join().unwrap()
}

fn machine(rules: &str) -> String {
    format!("machine M {{ dynamic x: u8 = 0; external a: u8; external p: bool; {rules} }}")
}

fn mutate(tokens: TokenStream, pool: &[TokenTree], random: &mut fastrand::Rng) -> TokenStream {
    let mut tokens: Vec<_> = tokens.into_iter().collect();
    let groups: Vec<_> =
        (0..tokens.len()).filter(|at| matches!(tokens[*at], TokenTree::Group(_))).collect();
    let inner = random.choice(groups).filter(|_| random.u8(..5) > 0);
    let at = random.usize(..=tokens.len());
    let other = pool[random.usize(..pool.len())].clone();
    let is_at_end = at == tokens.len();
    match (inner.map(|at| &mut tokens[at]), random.u8(..3)) {
        (Some(TokenTree::Group(group)), _) => {
            *group = Group::new(group.delimiter(), mutate(group.stream(), pool, random))
        }
        (_, kind) if kind == 0 || is_at_end => tokens.insert(at, other),
        (_, 1) => drop(tokens.remove(at)),
        _ => tokens[at] = other,
    }
    tokens.into_iter().collect()
}

#[test]
fn mutated_rules_never_panic_the_macro() {
    expand_mutants(PROGRAM);
}

#[test]
fn mutated_processes_never_panic_the_macro() {
    expand_mutants(PROCESSES);
}

#[test]
fn mutated_modules_never_panic_the_macro() {
    for source in [PROGRAM, PROCESSES] {
        let body = &source[source.find("static").unwrap()..];
        let module = format!("module A(a, type T) {{ {body}");
        expand_mutants(&format!("/** A. */ pub {module}"));
        let module =
            crate::syntax::prepare(module.parse().unwrap(), &mut Default::default()).unwrap();
        expand_mutants(&format!(
            "@ [{{ 1 {module} }}] machine M {{ rule main {{}} use A(main, Vec<u8>) as p; }}"
        ));
    }
}

fn expand_mutants(source: &str) {
    assert_eq!(expand(source.into()).1, "");
    let program: TokenStream = source.parse().unwrap();
    let mut pool = leaves(&program);
    pool.extend(
        r#"() [] {} [=:] [=: x] _ r#type self Self undef rl "rl" "{}{0}{_}{²}{a:1$}" 1e3 'c' __"#
            .parse::<TokenStream>()
            .unwrap(),
    );
    let runs = std::env::var("ASM_MUTANTS").map_or(1500, |runs| runs.parse().unwrap());
    let mut refused = 0;
    for seed in 0..runs {
        let mut random = fastrand::Rng::with_seed(seed);
        let mutant = (0..random.u8(1..4))
            .fold(program.clone(), |tokens, _| mutate(tokens, &pool, &mut random));
        let output = std::panic::catch_unwind(|| crate::expand(mutant.clone()))
            .unwrap_or_else(|_| panic!("on {mutant}"));
        refused += u64::from(
            output.into_iter().nth(5).is_some_and(|token| token.to_string() == "compile_error"),
        );
    }
    assert!(0 < refused && refused < runs, "{refused} were refused");
}

#[test]
fn nesting_of_every_sort_gets_an_error_and_no_overflow() {
    let shapes = [
        ("(", "1", ")"),
        ("[", "1", "]"),
        ("{", "1", "}"),
        ("!", "x", ""),
        ("- ", "x", ""),
        ("&mut ", "x", ""),
        ("|| ", "x", ""),
        ("|a, b|", "x", ""),
        ("|a|", "x", ""),
        ("move || ", "x", ""),
        ("return ", "x", ""),
        ("x = ", "x", ""),
        ("x += ", "x", ""),
        ("x <<= ", "x", ""),
        (".. ", "x", ""),
        ("", "x", " + 1"),
        ("", "x", ".f()"),
        ("", "x", "?"),
        ("", "x", "[0]"),
        ("", "x", " as u8"),
        ("", "p", " && p"),
        ("if ", "x", " {} else {}"),
        ("if x { 1 } else ", "{ 2 }", ""),
        ("match ", "x", " {}"),
        ("<", "T", " as U>::V"),
        ("{ 1 } + ", "x", ""),
    ];
    let types = [
        ("Vec<", "u8", ">"),
        ("Map<u8, ", "u8", ">"),
        ("&'a ", "u8", ""),
        ("fn() -> ", "u8", ""),
        ("*const ", "u8", ""),
    ];
    for depth in [300, 3000] {
        let nest = |(open, core, close): (&str, &str, &str)| {
            open.repeat(depth) + core + &close.repeat(depth)
        };
        let terms = shapes.map(|shape| format!("rule main {{ x := {}; }}", nest(shape)));
        let declarations = types.map(|shape| format!("static s: {}; rule main {{}}", nest(shape)));
        let rules = [format!("rule main {{ {} }}", nest(("if p {", "", "}")))];
        for source in terms.into_iter().chain(declarations).chain(rules) {
            let errors = expand(machine(&source)).1;
            assert!(
                errors.contains("nested more than") || errors.contains("longer than"),
                "{errors}: {source:.60}"
            );
        }
    }
}

#[test]
fn real_programs_are_well_within_the_limits() {
    let sources = [
        format!("rule main {{ {}{} }}", "if x < 1 {".repeat(40), "}".repeat(40)),
        format!("rule main {{ x := a{}; }}", " + a".repeat(200)),
        format!("rule main {{ if p{} {{}} }}", " && x < a".repeat(80)),
        format!("rule main {{ {} {{}} }}", "if x < a { x := 1; } else ".repeat(1000)),
        format!("rule main {{ match x {{ {} }} }}", "(1, -1) | (2, _) => { x := 1; }".repeat(1000)),
        format!("rule main {{ x := f([{}]); }}", "1 << 2, ".repeat(1000)),
        format!("rule main {{ let v = x; {} x := v; }}", "let v = f(v);".repeat(3000)),
    ];
    for source in sources {
        assert_eq!(expand(machine(&source)).1, "", "{source:.60}");
    }
}

/// Declarations `0..=length`, each of which uses the one before, and then `main`.
fn chain(length: usize, first: &str, link: &str, main: &str) -> String {
    let mut source = first.replace("THIS", "n0");
    for index in 1..=length {
        write!(
            source,
            " {}",
            link.replace("THIS", &format!("n{index}")).replace("LAST", &format!("n{}", index - 1))
        )
        .unwrap();
    }
    machine(&format!("{source} rule main {{ {} }}", main.replace("LAST", &format!("n{length}"))))
}

#[test]
fn an_exponential_expansion_gets_an_error() {
    let source =
        chain(60, "rule THIS { x := 1; }", "rule THIS { if p { LAST; } else { LAST; } }", "LAST;");
    assert!(expand(source).1.contains("expand to more than"));
    let source = chain(400, "rule THIS {}", "rule THIS { LAST; }", "LAST;");
    assert!(expand(source).1.contains("nested more than"));
}

#[test]
fn a_process_grows_linearly_with_its_pauses_and_calls() {
    let retry = "process retry(n: u8): bool { for i: u8 in 0..n { if p.await { return true; } x += i; } false }";
    let statements = [
        "if x > 0 { a.await; }",
        "if !retry(3).await { x += 1; }",
        "x = if x > 0 { a.await } else { 0 } + 1;",
        "select { p => {} until(x > 1) => { x = 0; } }",
        "while p.await { if x > 0 { continue; } list.push(a.await); }",
    ];
    for statement in statements {
        let program = |count: usize| {
            let body = statement.repeat(count);
            machine(&format!(
                "{retry} process main {{ let mut list: Vec<u8> = vec![]; {body} x = list[0]; }}"
            ))
        };
        let [(small, _), (large, errors)] = [4, 40].map(|count| expand(program(count)));
        assert_eq!(errors, "");
        assert!(large <= 10 * small, "{small} and {large} tokens for {statement}");
    }
}

#[test]
fn generated_code_grows_linearly() {
    let nested =
        |open: &'static str, core: &'static str, close: &'static str, wrap: &'static str| {
            move |depth: usize| {
                machine(&wrap.replace('@', &(open.repeat(depth) + core + &close.repeat(depth))))
            }
        };
    let programs: [&dyn Fn(usize) -> String; 11] = [
        &nested("if p && a > x { x := a; ", "", "}", "rule main { @ }"),
        &nested("forall i in 0..2 { x := i; ", "", "}", "rule main { @ }"),
        &nested("(p && before(a, x) || ", "p", ")", "rule main { if @ {} }"),
        &nested("(x / x > 0 || ", "x > 0", ")", "rule main { if @ {} }"),
        &nested("any(0..2, |i| p && ", "p", ")", "rule main { if @ {} }"),
        &nested("g(1 + ", "a", ")", "external g(k: u8): u8; rule main { x := @; }"),
        &nested(
            "f(x) := 1; f(x + 1) := 2; f(a) := 3; ",
            "",
            "",
            "dynamic f(k: u8): u8 = 0; rule main { @ }",
        ),
        &nested("let a = a + a;", "x := a;", "", "rule main { @ }"),
        &|n| {
            chain(
                n,
                "derived THIS(k: u8): u8 = k;",
                "derived THIS(k: u8): u8 = LAST(k) + LAST(k + 1);",
                "x := LAST(x);",
            )
        },
        &|n| {
            chain(
                n,
                "derived THIS(k: u8): u8 = a + k;",
                "derived THIS(k: u8): u8 = LAST(k) + LAST(k);",
                "x := LAST(x);",
            )
        },
        &|n| {
            chain(
                n,
                "rule THIS(k: u8) { x := k; }",
                "rule THIS(k: u8) { LAST(k + 1); LAST(k + 1); }",
                "LAST(a);",
            )
        },
    ];
    for program in programs {
        let [(small, _), (medium, _), (large, errors)] =
            [6, 12, 18].map(|size| expand(program(size)));
        assert_eq!(errors, "");
        assert!(
            large - medium <= (medium - small) * 5 / 4,
            "{small}, {medium}, {large} tokens for {}",
            program(2)
        );
    }
}
