//! The well-known methods that take `self`. A macro cannot see a method's signature, so for any
//! other the user writes `.clone()`.

use proc_macro2::Ident;

/// Of `Option` and `Result`.
const OF_VALUES: &[&str] = &[
    "and",
    "and_then",
    "err",
    "expect",
    "expect_err",
    "filter",
    "flatten",
    "into",
    "is_err_and",
    "is_none_or",
    "is_ok_and",
    "is_some_and",
    "map",
    "map_err",
    "map_or",
    "map_or_else",
    "ok",
    "ok_or",
    "ok_or_else",
    "or",
    "or_else",
    "transpose",
    "try_into",
    "unwrap",
    "unwrap_err",
    "unwrap_or",
    "unwrap_or_default",
    "unwrap_or_else",
    "xor",
    "zip",
];

/// Users' types have many of these names too, so they count only where a `let` names an iterator.
const OF_ITERATORS: &[&str] = &[
    "all",
    "any",
    "chain",
    "cloned",
    "collect",
    "copied",
    "count",
    "enumerate",
    "filter_map",
    "find_map",
    "flat_map",
    "fold",
    "max",
    "max_by",
    "max_by_key",
    "min",
    "min_by",
    "min_by_key",
    "next",
    "nth",
    "position",
    "product",
    "reduce",
    "rev",
    "skip",
    "skip_while",
    "step_by",
    "sum",
    "take",
    "take_while",
];

pub fn consumes(method: &Ident, is_on_place: bool) -> bool {
    let name = method.to_string();
    name.starts_with("into_")
        || OF_VALUES.contains(&&*name)
        || !is_on_place && OF_ITERATORS.contains(&&*name)
}
