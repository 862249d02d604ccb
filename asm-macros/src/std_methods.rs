//! All that the compiler knows of a method by its name.
//!
//! The macro cannot see a receiver's type, and a user's method may have any of these names. So each
//! [`Fact`] says what it is used for, and what a wrong guess leads to. None changes a result.

use syn::ExprMethodCall;

#[derive(Clone, Copy, PartialEq)]
pub enum Fact {
    /// With so many arguments, the runtime can defer it and take it back. The runtime goes by the
    /// receiver's type, and clones a value of any other.
    InPlace(usize),
    /// With so many arguments it leads to one element, which is all that the runtime saves if the type is
    /// a standard one.
    Entry(usize),
    /// It gives that element in an `Option`, or as an entry. The runtime may then find it again, and save less.
    LendsOption,
    LendsEntry,
    /// It gives what is in such an `Option`, or such an entry.
    OpensOption,
    OpensEntry,
    /// It reads only the element that its argument names. For this and the next, the runtime goes by the
    /// receiver's type, and takes a value of any other to be concerned as a whole.
    LooksUp,
    /// It changes no element but the one that its first argument names, or a new last one.
    ChangesOne,
    /// It takes a standard collection by `&self`. A receiver that is declared as one is only lent to
    /// it, so a wrong guess is a compile error.
    Reads,
    /// The same for a receiver of any type.
    AlwaysReads,
    /// It takes or puts a value. Like the next two, this decides only when a copy is made and what
    /// is computed before a pause; `rustc` decides what changes, and refuses a wrong order.
    Takes,
    /// It gives a `&mut` into its receiver.
    Lends,
    /// By the conventions of the standard library it changes nothing.
    SeemsToRead,
    /// It takes an `Option` or a `Result` by value, so it gets a clone of a location.
    Consumes,
    /// The same for any type.
    Converts,
    /// With so many arguments, a standard trait has it for values and for references alike. So `rustc` cannot
    /// be asked whether it takes a stored variable, and it gets a clone.
    TakesEither(usize),
    /// It may be one of a trait for all types, which hands its receiver on. A stored variable is cloned for it.
    Pipes,
    /// It is given a function, and yet only borrows its receiver. A wrong guess is a compile error.
    CallsBack,
    /// It takes an iterator by value that a `let` of a rule names.
    ConsumesIterator,
    /// It takes an iterator by `&mut`, and a name for one stands for a fresh iterator at each use.
    Searches,
    /// Whoever calls it and uses the name again expects the rest of the iterator.
    Advances,
    /// A `?` after it is not lifted before a pause. There a `Result` is a compile error.
    GivesOption,
    /// It gives a guard, which a `let` must not keep. A result that borrows from it is a compile error.
    Locks,
    /// Its iterator takes every item, even if it is left early.
    Drains,
    /// Its items are references into the receiver, which a `for` that pauses refuses.
    LendsItems,
    /// Its items are not owned, so a `choose` asks for their type.
    BorrowsItems,
    /// Its iterator has the items of its receiver, as that has them.
    KeepsItems,
    /// Its iterator does not end if its receiver does not, which a `for` that pauses refuses.
    StaysEndless,
    /// Its result borrows from its receiver, which is then kept where it outlives a block that pauses.
    Borrows,
    /// It gives the reference that its receiver has. An operand that does is evaluated after a pause.
    PassesOn,
    /// It gives no reference, whatever its receiver has.
    Summarises,
    /// It tells a size in constant time, so a guard that calls it is cheap.
    Measures,
}

use Fact::*;

/// A `*` stands for any start or end of a name. A name may have several rows.
const TABLE: &[(&str, &[Fact])] = &[
    ("clear pop pop_back pop_first pop_front pop_last", &[InPlace(0)]),
    ("extend extend_from_slice push push_back push_front push_str truncate", &[InPlace(1)]),
    ("remove swap_remove", &[InPlace(1), Takes]),
    ("insert", &[InPlace(1), InPlace(2), Takes]),
    ("swap", &[InPlace(2)]),
    ("pop* remove_entry replace split_off take", &[Takes]),
    ("entry", &[Entry(1), LendsEntry]),
    ("get_mut", &[Entry(1), LendsOption]),
    ("as_mut back_mut first_mut front_mut last_mut", &[Entry(0), LendsOption]),
    ("first_entry last_entry", &[Entry(0)]),
    ("contains contains_key get", &[LooksUp]),
    ("entry get_mut insert push push_back remove", &[ChangesOne]),
    ("expect unwrap", &[OpensOption]),
    ("or_default or_insert or_insert_with or_insert_with_key", &[OpensEntry]),
    ("*_mut get_or_insert* entry", &[Lends]),
    ("drain", &[Lends, Drains]),
    ("iter_mut values_mut", &[LendsItems]),
    ("clone to_owned to_string", &[AlwaysReads]),
    ("as_* *_mut chars first get iter keys last trim* values", &[Borrows]),
    ("and_modify expect or_* unwrap", &[PassesOn]),
    ("all any cloned collect copied count fold is_* len product sum to_*", &[Summarises]),
    ("len is_empty", &[Measures]),
    ("iter keys values", &[BorrowsItems]),
    (
        "as_bytes as_slice as_str back chars chunks concat contains contains_key ends_with first \
         first_key_value front get is_empty iter join keys last last_key_value len range \
         starts_with to_vec values windows",
        &[Reads],
    ),
    (
        "is_* as_* to_* into* iter* contains* unwrap* trim* checked_* wrapping_* saturating_* clone \
         len get first last front back keys values join min max pow abs",
        &[SeemsToRead],
    ),
    (
        "and and_then err expect expect_err filter flatten is_err_and is_none_or is_ok_and \
         is_some_and map map_err map_or map_or_else ok ok_or ok_or_else or or_else transpose unwrap \
         unwrap_err unwrap_or unwrap_or_default unwrap_or_else xor zip",
        &[Consumes],
    ),
    ("into_* into try_into", &[Converts]),
    ("also apply pipe* tap*", &[Pipes]),
    (
        "binary_search_by* dedup_by* get_or_insert_with partition_point pop_if retain* sort_* take_if",
        &[CallsBack],
    ),
    ("neg not", &[TakesEither(0)]),
    ("add bitand bitor bitxor div max min mul rem shl shr sub", &[TakesEither(1)]),
    ("clamp", &[TakesEither(2)]),
    (
        "chain cloned collect copied count enumerate filter_map flat_map fold max max_by max_by_key \
         min min_by min_by_key product reduce rev skip skip_while step_by sum take take_while",
        &[ConsumesIterator],
    ),
    ("all any find_map position", &[ConsumesIterator, Searches]),
    ("next nth", &[ConsumesIterator, Searches, Advances]),
    (
        "pop pop_* get get_* first first_* last last_* find find_* checked_* ok take next front back \
         remove cloned copied as_mut",
        &[GivesOption],
    ),
    ("borrow borrow_mut lock read write try_borrow try_borrow_mut try_lock", &[Locks]),
    ("enumerate filter rev skip take zip", &[KeepsItems]),
    ("enumerate filter map skip step_by", &[StaysEndless]),
];

pub fn has(method: &str, fact: Fact) -> bool {
    let fits = |pattern: &str| match (pattern.strip_suffix('*'), pattern.strip_prefix('*')) {
        (Some(start), _) => method.starts_with(start),
        (_, Some(end)) => method.ends_with(end),
        _ => method == pattern,
    };
    TABLE.iter().any(|(names, facts)| facts.contains(&fact) && names.split(' ').any(fits))
}

/// Whether it gets a clone of its receiver, which `is_place` or else is a value that has a name.
pub fn consumes(method: &str, is_place: bool) -> bool {
    has(method, Converts) || has(method, Consumes) || !is_place && has(method, ConsumesIterator)
}

pub fn seems_to_read(method: &str) -> bool {
    has(method, SeemsToRead) && !has(method, Lends)
}

/// Whether it is written as a method of the standard library whose result borrows its receiver.
pub fn seems_to_borrow(call: &ExprMethodCall) -> bool {
    has(&call.method.to_string(), Borrows)
}

/// Whether it is written as a method of the standard library that changes its receiver.
pub fn seems_to_change(call: &ExprMethodCall) -> bool {
    let method = call.method.to_string();
    // `String::replace` has two arguments, and changes nothing.
    has(&method, Lends) || has(&method, Takes) && (method != "replace" || call.args.len() < 2)
}

/// The runtime's name for a call that it may be able to defer.
pub fn deferred(call: &ExprMethodCall) -> Option<String> {
    let method = call.method.to_string();
    let is_known = call.turbofish.is_none() && has(&method, InPlace(call.args.len()));
    let has_two_forms = method == "insert" && call.args.len() == 2;
    is_known.then(|| if has_two_forms { "insert_at".into() } else { method })
}

/// The runtime's name for a call that may have an inverse.
pub fn undoable(call: &ExprMethodCall) -> Option<String> {
    let method = call.method.to_string();
    let is_entry = call.turbofish.is_none() && has(&method, Entry(call.args.len()));
    deferred(call).or(is_entry.then_some(method))
}

/// Whether the runtime may know which element a call concerns, given its name for the call.
pub fn changes_one(name: &str) -> bool {
    has(name.trim_end_matches("_at"), ChangesOne)
}

/// The runtime's test for a bad index into a list, and how many of the first arguments are indices.
pub fn index_check(call: &ExprMethodCall) -> Option<(&'static str, usize)> {
    match &*deferred(call)? {
        "insert_at" => Some(("is_past_the_end", 1)),
        "remove" => Some(("cannot_remove", 1)),
        "swap" | "swap_remove" => Some(("is_outside", call.args.len())),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    /// Each name and number of arguments in the call of `of_other_types!` in a file of the runtime.
    fn of_runtime(file: &str) -> BTreeSet<(String, usize)> {
        let path = format!("{}/../asm-runtime/src/{file}", env!("CARGO_MANIFEST_DIR"));
        let source = std::fs::read_to_string(path).unwrap();
        let list = source.split_once("\nof_other_types! {").unwrap().1.split_once('}').unwrap().0;
        let methods = list.split(')').filter_map(|method| method.trim().split_once('('));
        methods
            .map(|(name, arguments)| (name.into(), arguments.split_whitespace().count()))
            .collect()
    }

    fn of_table(name: fn(&ExprMethodCall) -> Option<String>) -> BTreeSet<(String, usize)> {
        let methods =
            TABLE.iter().flat_map(|(names, _)| names.split(' ')).filter(|it| !it.contains('*'));
        let calls = methods.flat_map(|method| (0..3).map(move |count| (method, count)));
        let known = calls.filter_map(|(method, count)| {
            let call = syn::parse_str(&format!("it.{method}({})", "0,".repeat(count))).unwrap();
            Some((name(&call)?, count))
        });
        known.collect()
    }

    #[test]
    fn the_runtime_has_the_same_methods() {
        assert_eq!(of_table(deferred), of_runtime("write/deferred/methods.rs"));
        let mut inverses = of_runtime("write/undo/inverses.rs");
        assert!(inverses.remove(&("any".into(), 0)) && inverses.remove(&("at_index".into(), 1)));
        assert_eq!(of_table(undoable), inverses);
        let lends = |call: &ExprMethodCall| {
            undoable(call).filter(|it| has(it, LendsOption) || has(it, LendsEntry))
        };
        let names = |all: BTreeSet<(String, _)>| all.into_iter().map(|(name, _)| name);
        let lenders = names(of_runtime("write/undo/aliases.rs")).filter(|name| name != "whole");
        assert!(names(of_table(lends)).eq(lenders));
        let is_by_key = |call: &ExprMethodCall| {
            let looks_up = Some(call.method.to_string()).filter(|it| has(it, LooksUp));
            looks_up.or(undoable(call).filter(|it| changes_one(it)))
        };
        let by_key: BTreeSet<_> = names(of_table(is_by_key)).chain(["at_index".into()]).collect();
        assert_eq!(by_key, names(of_runtime("operators/extents.rs")).collect());
    }
}
