//! The well-known methods that take `self`. A macro cannot see a method's signature, so these get a
//! clone of a location, and for any other the user writes `.clone()`.
//!
//! A name is only a guess. So the clone is immutable, and `rustc` refuses a method that would
//! change it.

/// Of `Option` and `Result`.
const OF_VALUES: &[&str] = &[
    "and",
    "and_then",
    "err",
    "expect",
    "expect_err",
    "filter",
    "flatten",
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

pub fn consumes(method: &str, is_on_place: bool) -> bool {
    converts(method)
        || OF_VALUES.contains(&method)
        || !is_on_place && OF_ITERATORS.contains(&method)
}

pub fn converts(method: &str) -> bool {
    method.starts_with("into_") || method == "into" || method == "try_into"
}

/// These take an iterator by `&mut`, and a name for one stands for a fresh iterator at each use.
pub fn searches(method: &str) -> bool {
    advances(method) || ["all", "any", "find_map", "position"].contains(&method)
}

/// Whoever calls one of these and uses the name again expects the rest of the iterator.
pub fn advances(method: &str) -> bool {
    method == "next" || method == "nth"
}

/// These take a standard collection by `&self`.
pub fn reads(method: &str) -> bool {
    const NAMES: &[&str] = &[
        "as_bytes",
        "as_slice",
        "as_str",
        "back",
        "chars",
        "clone",
        "concat",
        "contains",
        "contains_key",
        "ends_with",
        "first",
        "front",
        "get",
        "is_empty",
        "iter",
        "join",
        "keys",
        "last",
        "len",
        "range",
        "starts_with",
        "to_owned",
        "to_string",
        "to_vec",
        "values",
    ];
    NAMES.contains(&method)
}
