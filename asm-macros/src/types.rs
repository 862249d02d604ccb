//! The little that the spelling of a type tells.

use syn::{GenericArgument, PathArguments, Type};

use crate::tokens::{canonical_text, idents};

fn path_of(ty: &Type) -> Option<&syn::Path> {
    match ty {
        Type::Group(group) => path_of(&group.elem),
        Type::Paren(paren) => path_of(&paren.elem),
        Type::Path(path) if path.qself.is_none() => Some(&path.path),
        _ => None,
    }
}

/// The `T` of `Option<T>`.
pub fn inside_option(ty: &Type) -> Option<&Type> {
    let path = path_of(ty)?;
    let names: Vec<_> = path.segments.iter().map(|segment| segment.ident.to_string()).collect();
    let names: Vec<_> = names.iter().map(String::as_str).collect();
    if !matches!(
        names[..],
        ["Option"] | ["option" | "__asm", "Option"] | ["std" | "core", "option", "Option"]
    ) {
        return None;
    }
    match &path.segments.last()?.arguments {
        PathArguments::AngleBracketed(arguments) => match arguments.args.first()? {
            GenericArgument::Type(inner) => Some(inner),
            _ => None,
        },
        _ => None,
    }
}

/// The last word of its path.
pub fn name_of_type(ty: &Type) -> Option<String> {
    Some(path_of(ty)?.segments.last()?.ident.to_string())
}

pub fn arguments_of(ty: &Type) -> Vec<&Type> {
    let Some(PathArguments::AngleBracketed(list)) =
        path_of(ty).and_then(|it| it.segments.last()).map(|it| &it.arguments)
    else {
        return Vec::new();
    };
    list.args
        .iter()
        .filter_map(|it| if let GenericArgument::Type(ty) = it { Some(ty) } else { None })
        .collect()
}

/// Whether it is spelled as one of those whose methods the runtime can undo.
pub fn is_collection(ty: &Type) -> bool {
    let names = ["BTreeMap", "BTreeSet", "HashMap", "HashSet", "String", "Vec", "VecDeque"];
    name_of_type(ty).is_some_and(|name| names.contains(&&*name))
}

/// Whether it has a reference without a lifetime, or a `_`, so that no field can have it.
pub fn borrows_briefly(ty: &Type) -> bool {
    let text = canonical_text(ty);
    let has_functions =
        idents(ty).any(|word| ["fn", "Fn", "FnMut", "FnOnce"].iter().any(|it| word == it));
    !has_functions && (text.replace("&'", "").contains('&') || idents(ty).any(|word| word == "_"))
}

/// 1 for `Option<T>`, 2 for `Option<Option<T>>`.
pub fn option_depth(ty: &Type) -> usize {
    std::iter::successors(inside_option(ty), |ty| inside_option(ty)).count()
}

const PRIMITIVES: &[&str] = &[
    "bool", "char", "f32", "f64", "i8", "i16", "i32", "i64", "i128", "isize", "u8", "u16", "u32",
    "u64", "u128", "usize",
];

pub fn is_primitive(ty: &Type) -> bool {
    is_one_of(ty, PRIMITIVES)
}

pub fn is_unit(ty: &Type) -> bool {
    canonical_text(ty) == "()"
}

pub fn is_bool(ty: &Type) -> bool {
    is_one_of(ty, &["bool"])
}

/// Whether `==` on it is all that sameness takes, so that it holds no NaN.
pub fn is_reflexive(ty: &Type) -> bool {
    is_well_known(ty) && !is_one_of(ty, &["f32", "f64"])
}

/// A primitive, perhaps inside `Option`s.
pub fn is_flat(ty: &Type) -> bool {
    inside_option(ty).map_or(is_primitive(ty), is_flat)
}

pub fn is_well_known(ty: &Type) -> bool {
    is_primitive(ty) || is_one_of(ty, &["String"])
}

/// Whether their spellings show that they are not one type.
pub fn plainly_differ(a: &Type, b: &Type) -> bool {
    let name = |ty| path_of(ty).and_then(|path| path.segments.last()).map(|last| &last.ident);
    is_well_known(a) && is_well_known(b) && name(a) != name(b)
}

fn is_one_of(ty: &Type, names: &[&str]) -> bool {
    path_of(ty).is_some_and(|path| {
        let mut words = path.segments.iter().rev().map(|segment| &segment.ident);
        words.next().is_some_and(|last| names.iter().any(|name| last == name))
            && words.next().is_none_or(|module| module == "primitive")
    })
}

/// Whether it shows a reference or a lifetime.
pub fn borrows(ty: &Type) -> bool {
    canonical_text(ty).contains(['&', '\''])
}

/// The standard types that hold nothing but their parameters.
const CONTAINERS: &[&str] = &[
    "Arc", "BTreeMap", "BTreeSet", "Box", "Duration", "HashMap", "HashSet", "Option", "Rc",
    "Result", "String", "Vec", "VecDeque", "str",
];

/// Whether it is made of primitives and standard containers, and so holds no code of the user's.
pub fn is_plain(ty: &Type) -> bool {
    const MODULES: &[&str] = &["collections", "core", "primitive", "static", "std"];
    idents(ty)
        .all(|word| [PRIMITIVES, CONTAINERS, MODULES].concat().iter().any(|known| word == known))
}

/// An alias or a parameter may be an `Option`.
pub fn may_be_option(ty: &Type) -> bool {
    match ty {
        Type::Group(syn::TypeGroup { elem, .. }) | Type::Paren(syn::TypeParen { elem, .. }) => {
            may_be_option(elem)
        }
        Type::Path(_) => {
            inside_option(ty).is_some() || !is_primitive(ty) && !is_one_of(ty, CONTAINERS)
        }
        other => matches!(other, Type::Macro(_)),
    }
}
