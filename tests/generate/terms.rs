//! Random expressions from the grammar, each as plain Rust and in a machine.

use std::fmt::{self, Write};
use std::ops::Range;

use crate::grammar::{GENERIC, SORTS, STATE, Sort};

const DEPTH: usize = 3;
const TERMS_PER_MACHINE: usize = 5;
/// A clone that Rust needs and a term may leave out.
const CLONE: &str = "©";

#[derive(Clone, Copy)]
struct Variable {
    name: &'static str,
    sort: &'static str,
    is_reference: bool,
    is_symbol: bool,
}

fn sort(name: &str) -> &'static Sort {
    SORTS.iter().find(|sort| sort.name == name).unwrap_or_else(|| panic!("no sort {name}"))
}

struct Generator(fastrand::Rng);

impl Generator {
    fn expression(
        &mut self,
        of: &Sort,
        is_place: bool,
        scope: &[Variable],
        depth: usize,
    ) -> String {
        if depth == 0 || self.0.usize(..=DEPTH + 1) > depth + usize::from(!is_place) {
            return self.leaf(of, is_place, scope);
        }
        let forms = if self.0.u8(..4) == 0 { GENERIC } else { of.forms };
        let mut pieces = forms[self.0.usize(..forms.len())].split('$');
        let mut text = format!("({}", pieces.next().unwrap_or_default());
        for piece in pieces {
            let (name, rest) =
                piece.split_at(piece.find(|c: char| !c.is_alphabetic()).unwrap_or(piece.len()));
            if name.is_empty() {
                text += &format!("${rest}");
                continue;
            }
            let (is_place, rest) =
                rest.strip_prefix('&').map_or((false, rest), |rest| (true, rest));
            let bound = rest.strip_prefix('[').and_then(|rest| rest.split_once(']'));
            let (bound, rest) = bound.filter(|(list, _)| list.contains(':')).unwrap_or(("", rest));
            let inner = if name == "T" { of } else { sort(name) };
            text += &self.expression(inner, is_place, &extended(scope, bound), depth - 1);
            text += rest;
        }
        text + ")"
    }

    fn leaf(&mut self, of: &Sort, is_place: bool, scope: &[Variable]) -> String {
        let fitting: Vec<_> = scope.iter().filter(|variable| variable.sort == of.name).collect();
        // The innermost variable is the likeliest.
        let chosen = fitting.get(
            self.0.usize(..=fitting.len()).max(self.0.usize(..=fitting.len())).wrapping_sub(1),
        );
        let Some(Variable { name, is_reference, is_symbol, .. }) = chosen else {
            return of.literals[self.0.usize(..of.literals.len())].into();
        };
        let place = if *is_reference { format!("(*{name})") } else { name.to_string() };
        match is_place || of.is_copy {
            true => place,
            false if *is_symbol && self.0.bool() => place + CLONE,
            false => place + ".clone()",
        }
    }
}

fn extended(scope: &[Variable], bound: &'static str) -> Vec<Variable> {
    let mut scope = scope.to_vec();
    for (name, sort) in bound.split(',').filter_map(|variable| variable.split_once(':')) {
        scope.retain(|variable| variable.name != name);
        let (is_reference, sort) = (sort.starts_with('&'), sort.trim_start_matches('&'));
        scope.push(Variable { name, sort, is_reference, is_symbol: false });
    }
    scope
}

fn case(seed: u64) -> (&'static Sort, String) {
    let mut random = fastrand::Rng::with_seed(seed);
    let of = &SORTS[random.usize(..SORTS.len()).min(random.usize(..SORTS.len()))];
    let symbol = |&(name, sort, _): &(_, _, _)| Variable {
        name,
        sort,
        is_reference: false,
        is_symbol: true,
    };
    (
        of,
        Generator(random).expression(
            of,
            false,
            &STATE.iter().map(symbol).collect::<Vec<_>>(),
            DEPTH,
        ),
    )
}

pub fn source(seeds: Range<u64>) -> Result<String, fmt::Error> {
    let (mut symbols, mut variables, mut source) = (String::new(), String::new(), String::new());
    for (name, of, value) in STATE {
        writeln!(symbols, "dynamic {name}: {} = {value};", sort(of).rust)?;
        writeln!(variables, "let {name}: {} = {value};", sort(of).rust)?;
    }
    for seeds in seeds.collect::<Vec<_>>().chunks(TERMS_PER_MACHINE) {
        let (mut declarations, mut arms, mut tests) = (String::new(), String::new(), String::new());
        for seed in seeds {
            let (Sort { rust: ty, .. }, text) = case(*seed);
            let plain = text.replace(CLONE, ".clone()").replace('‽', ".unwrap()");
            let term = text.replace(CLONE, "").replace('‽', "?");
            // The routes of `tests/terms/main.rs`, in order.
            writeln!(
                declarations,
                "dynamic out{seed}: {ty} = Default::default();
                derived of{seed}(n: i32, name: String, list: Vec<i32>): {ty} = {term};
                rule set{seed}(value: {ty}) {{ out{seed} := value; }}
                rule with{seed}(k: usize, words: Vec<String>, nick: Option<String>) {{ set{seed}({term}); }}"
            )?;
            writeln!(
                arms,
                "({seed}, 0) => out{seed} := {term},
                ({seed}, 1) => {{ let value = {term}; if flag {{ out{seed} := value; }} if n > 0 {{ out{seed} := value; }} }}
                ({seed}, 2) => out{seed} := of{seed}(n, name, list.to_vec()),
                ({seed}, 3) => with{seed}(k * 1, words, nick),"
            )?;
            writeln!(
                tests,
                "#[test] fn seed_{seed}() {{
                    compare({term:?}, || {{ {variables} let value: {ty} = {plain}; value }}, |route| Ok(after_step(M::new({seed}, route))?.out{seed}));
                }}"
            )?;
        }
        writeln!(
            source,
            "mod from_{} {{ use super::*;
                asm_runtime::asm! {{ machine M {{
                    static seed: u64; static route: usize; {symbols} {declarations}
                    rule main {{ match (seed, route) {{ {arms} _ => fail }} }}
                }} }}
                {tests}
            }}",
            seeds[0]
        )?;
    }
    Ok(source)
}
