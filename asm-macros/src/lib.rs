//! The compiler behind `asm_runtime::asm!`.
//!
//! Data moves one way: tokens, syntax tree, checked model, analysis, Rust.

mod analysis;
mod desugar;
mod errors;
mod generate;
mod lower;
mod model;
mod modules;
mod std_methods;
mod syntax;
#[cfg(test)]
mod tests;
mod tokens;
mod types;

use proc_macro2::TokenStream;

/// Compiles an abstract state machine.
///
/// `machine Name { .. }` defines the state type `Name`, which implements `Program`, and the enums
/// `NameQuery` and `NameReply`. The repository's `docs/language.md` is the full reference.
///
/// | Declaration | Meaning |
/// |---|---|
/// | `static n: T;` | Fixed for the run; an argument of `new`. With `= expr` it is computed. |
/// | `dynamic x: T = init;` | A location. An `Option` needs no `init` and starts as `undef`. |
/// | `dynamic f(k: K): T = init;` | A sparse table. |
/// | `dynamic a(k: usize in 0..n): T = init;` | A dense table. Any finite iterable can stand for the range. |
/// | `external g(k: K): T;` | A query. Without `: T` it is a message. |
/// | `timer t(k: K) = duration;` | A message that is answered after a time. |
/// | `derived d(k: K): T = term;` | An abbreviation. |
/// | `rule name(k: K) { .. }` | A named rule. A step runs `main`. |
/// | `process name(k: K): T { .. }` | Statements in order, which can pause. `main` starts with the machine. |
/// | `on name(k: K) { .. }` | A process that an event starts. |
/// | `invariant name: condition;` | Checked after each successful step. |
/// | `use Name(a, T) as p;` | The declarations of `asm! { module Name(x, type X) { .. } }`, with `p_` before their names. |
///
/// | Rule | Meaning |
/// |---|---|
/// | `f(t) := u;` | An update. Every read of the step sees the old state. |
/// | `x.a[i] := u;`, `x += u;`, `v.push(u);` | Changes a part of a value. |
/// | `issue g(t);` | Sends a query without waiting for the reply. |
/// | `{ .. }`, `forall i in range { .. }` | Rules in parallel. |
/// | `choose i in range if g { .. } else { .. }` | One instance whose guard holds. |
/// | `seq { .. }` | Statements in order, with Rust's variables and loops. |
/// | `if`, `if let`, `match` | As in Rust, once the guard or term has a value. |
/// | `let r = term;` | An abbreviation for the rest of the block. |
/// | `fail "why";`, `skip;` | Fails the step; does nothing. |
/// | `halt := true;` | Ends the run. |
///
/// | In a process | Meaning |
/// |---|---|
/// | `g(t).await`, `name(t).await` | Pauses for a reply; runs another process to its result. |
/// | `until(condition).await` | Pauses unless the condition holds. |
/// | `select { x = source => { .. } late { .. } .. }` | Goes on with the first result. A loser's `late` block runs when its result comes. |
/// | `select { async { .. } => { .. } .. }` | Runs the block, and leaves it at its pause if another arm wins. |
/// | `join!(a, b(t))`, `join_all(items, \|x\| g(x)).await` | Starts all the sources, and gives all their results. |
/// | `spawn name(t);` | Starts a process. A rule can do it too. |
///
/// | Term or guard | Meaning |
/// |---|---|
/// | `g(t)[=: f(u)]` | Asks `g(t)`, and has the reply written to `f(u)` however late it comes. |
/// | `a && b`, `a \|\| b` | Ask both sides at once, and go on as soon as one decides. |
/// | `before`, `no_later`, `after`, `no_earlier`, `simultaneous` | Compare when two terms got their values. |
/// | `at_least(k, range, \|i\| g)`, `any`, `all` | Quorums. |
/// | `undef`, `t?` | `None`, and the value inside an `Option`. |
#[proc_macro]
pub fn asm(input: proc_macro::TokenStream) -> proc_macro::TokenStream {
    expand(input.into()).into()
}

fn expand(input: TokenStream) -> TokenStream {
    let mut errors = errors::Errors::default();
    let (library, input) = modules::Library::split(input);
    let prepared = syntax::prepare(input, &mut errors);
    let items = match prepared.and_then(|it| modules::write_out(it, &library, &mut errors)) {
        Ok(input) => compile(input, &library, &mut errors).unwrap_or_default(),
        Err(instead) => instead,
    };
    errors.into_tokens().into_iter().chain(items).collect()
}

fn compile(
    input: TokenStream,
    library: &modules::Library,
    errors: &mut errors::Errors,
) -> Option<TokenStream> {
    let mut machine = syntax::parse(input, errors)?;
    machine.header.has_modules = !library.is_empty();
    desugar::desugar(&mut machine, errors);
    let mut program = lower::lower(&machine, errors);
    let analysis = analysis::analyse(&mut program, errors);
    Some(generate::generate(&program, &analysis))
}
