//! Gives each `use` its own copy of a module: first the names that all copies declare, since an
//! argument may be any of them, and then their text.

use std::collections::BTreeMap;

use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, format_ident, quote};
use syn::{Type, parse_quote};

use super::definition::Parameter;
use super::library::{Module, Modules};
use super::outline::{Declaration, Entry, Namespace, Sort, Use, entries};
use super::renaming::{Scope, rename, substitute_types};
use crate::errors::{Errors, closest};
use crate::tokens::{is_variable, name_of};

/// Modules that each use the next one twice would otherwise double without end.
const MAX_INSTANCES: usize = 1000;

pub fn write_out(machine: &[Entry], modules: &Modules, errors: &mut Errors) -> TokenStream {
    let mut declarer = Declarer {
        modules,
        errors,
        open: Vec::new(),
        shared: BTreeMap::new(),
        taken: BTreeMap::new(),
        declared: BTreeMap::new(),
        instances: 0,
    };
    let body = declarer.body(machine, "");
    let declared = declarer.declared;
    let scope = Scope {
        module: None,
        visible: body.visible(),
        types: BTreeMap::new(),
        declared: &declared,
    };
    write(machine, &body, &scope, errors)
}

/// What has become of a list of entries.
#[derive(Default)]
struct Body<'a> {
    /// One for each entry.
    parts: Vec<Part<'a>>,
    /// What its declarations and those of its modules are called in its own text.
    names: Names,
}

enum Part<'a> {
    /// A declaration, with its name in the machine.
    Named(Ident),
    Instance(Box<Instance<'a>>),
    Nothing,
}

struct Instance<'a> {
    module: &'a Module,
    entries: Vec<Entry>,
    body: Body<'a>,
}

type Names = BTreeMap<String, Name>;

#[derive(Clone)]
struct Name {
    in_machine: Ident,
    /// Whether it belongs to a module that counts once, and so takes no prefix from outside.
    is_shared: bool,
}

impl Body<'_> {
    fn visible(&self) -> BTreeMap<String, Ident> {
        self.names.iter().map(|(text, name)| (text.clone(), name.in_machine.clone())).collect()
    }
}

struct Declarer<'a, 'e> {
    modules: &'a Modules,
    errors: &'e mut Errors,
    /// The modules that are being declared, outermost first, each with the place of its `use`.
    open: Vec<(&'a Module, Span)>,
    /// The names of each module that counts once, by its identity.
    shared: BTreeMap<&'a str, Names>,
    /// Each name in the machine, with the modules that were open when it was declared.
    taken: BTreeMap<(Namespace, String), Vec<(&'a Module, Span)>>,
    declared: BTreeMap<String, Sort>,
    instances: usize,
}

impl<'a> Declarer<'a, '_> {
    fn body(&mut self, entries: &[Entry], prefix: &str) -> Body<'a> {
        let mut names = Names::new();
        let each = entries.iter().map(|entry| match entry {
            Entry::Declaration(declaration) => self.declaration(declaration, prefix, &mut names),
            Entry::Use(usage) => self.usage(usage, prefix, &mut names).unwrap_or(Part::Nothing),
            Entry::Unreadable(_) => Part::Nothing,
        });
        Body { parts: each.collect(), names }
    }

    fn declaration(&mut self, declared: &Declaration, prefix: &str, names: &mut Names) -> Part<'a> {
        let written = &declared.name;
        let name = match prefix {
            "" => written.clone(),
            _ => format_ident!("{prefix}{}", name_of(written), span = written.span()),
        };
        let key = (declared.namespace(), name_of(&name));
        let own = Name { in_machine: name.clone(), is_shared: false };
        let is_term = declared.namespace() == Namespace::Terms;
        if let Some(earlier) = self.taken.get(&key).cloned() {
            self.report_twice(&name, &earlier);
            // Its uses then cause no further errors.
            if is_term {
                names.entry(name_of(written)).or_insert(own);
            }
            return Part::Nothing;
        }
        self.taken.insert(key, self.open.clone());
        if is_term {
            self.declared.insert(name_of(&name), declared.sort());
            self.make_visible(names, name_of(written), own, written.span());
        }
        Part::Named(name)
    }

    /// Points at the `use` where the ways to the two declarations part, since a prefix goes there.
    fn report_twice(&mut self, name: &Ident, earlier: &[(&Module, Span)]) {
        let is_common = |(a, b): &(&(&Module, Span), &(&Module, Span))| {
            std::ptr::eq(a.0, b.0) && format!("{:?}", a.1) == format!("{:?}", b.1)
        };
        let common = self.open.iter().zip(earlier).take_while(is_common).count();
        match self.open.get(common).or(earlier.get(common)) {
            Some((module, span)) => {
                let module = &module.definition.name;
                let message = format!(
                    "`{name}` is declared twice, once by this use of `{module}`; give it a prefix \
                     of its own with `as name`, or rename one of them"
                );
                self.errors.at(*span, message);
            }
            None => {
                let message = format!("`{name}` is declared twice; rename one of them");
                self.errors.at(name.span(), message);
            }
        }
    }

    /// Two names that differ in the machine can still be one in a module's text.
    fn make_visible(&mut self, names: &mut Names, text: String, name: Name, span: Span) {
        let known = names.entry(text.clone()).or_insert_with(|| name.clone());
        if name_of(&known.in_machine) != name_of(&name.in_machine) {
            self.errors.at(span, ambiguity(&text));
        }
    }

    fn usage(&mut self, usage: &Use, outer: &str, names: &mut Names) -> Option<Part<'a>> {
        let module = self.modules.at(&usage.path)?;
        let span = usage.path.segments.last()?.ident.span();
        self.check_growth(module, span)?;
        self.check_arity(usage, module, span);
        let own = usage.prefix.as_ref().map(|it| name_of(it) + "_").unwrap_or_default();
        let counts_once = own.is_empty() && module.definition.parameters.is_empty();
        let known = self.shared.get(&*module.identity).filter(|_| counts_once).cloned();
        let (inner, part) = match known {
            Some(inner) => (inner, Part::Nothing),
            None => {
                let prefix = if counts_once { String::new() } else { format!("{outer}{own}") };
                // The module has reported its own syntax.
                let entries = entries(module.body_at(usage.keyword), &mut Errors::default());
                self.open.push((module, span));
                let body = self.body(&entries, &prefix);
                self.open.pop();
                if counts_once {
                    self.shared.insert(&module.identity, body.names.clone());
                }
                (body.names.clone(), Part::Instance(Instance { module, entries, body }.into()))
            }
        };
        for (text, mut name) in inner {
            name.is_shared |= counts_once;
            let text = if name.is_shared { text } else { format!("{own}{text}") };
            self.make_visible(names, text, name, span);
        }
        Some(part)
    }

    fn check_arity(&mut self, usage: &Use, module: &Module, span: Span) {
        let (given, wanted) = (usage.arguments.len(), module.definition.parameters.len());
        if given != wanted {
            let signature = module.definition.signature();
            let message = match wanted {
                0 => format!("`{signature}` has no parameters; remove the arguments"),
                _ => format!(
                    "this gives {given} of {wanted} arguments; give one for each parameter of `{signature}`"
                ),
            };
            self.errors.at(span, message);
        }
    }

    /// `None` if the module cannot be written out here.
    fn check_growth(&mut self, module: &Module, span: Span) -> Option<()> {
        self.instances += 1;
        let start = self.open.iter().position(|(open, _)| open.identity == module.identity);
        let message = if let Some(start) = start {
            let cycle = self.open[start..].iter().map(|(open, _)| *open).chain([module]);
            let cycle: Vec<_> = cycle.map(|it| format!("`{}`", it.definition.name)).collect();
            format!(
                "a module cannot use itself ({}); move what they share to another module, or pass \
                 it as an argument",
                cycle.join(" uses ")
            )
        } else if self.instances == MAX_INSTANCES + 1 {
            format!(
                "this machine uses modules more than {MAX_INSTANCES} times; replace the copies of \
                 a module with tables"
            )
        } else {
            return (self.instances <= MAX_INSTANCES).then_some(());
        };
        self.errors.at(span, message);
        None
    }
}

fn ambiguity(name: &str) -> String {
    format!("`{name}` has two meanings in this module; rename one, or add `as name` to a `use`")
}

fn write(entries: &[Entry], body: &Body, scope: &Scope, errors: &mut Errors) -> TokenStream {
    let each = entries.iter().zip(&body.parts).map(|pair| match pair {
        (Entry::Declaration(declared), Part::Named(_)) if scope.module.is_none() => {
            declared.to_token_stream()
        }
        (Entry::Declaration(declared), Part::Named(name)) => {
            let Declaration { lead, keyword, .. } = declared;
            let rest = rename(declared, scope, errors);
            // A machine need not use all of a module, but a `main` with a prefix waits for a call.
            let unused = (declared.name != "main").then(|| quote!(#[allow(dead_code)]));
            quote!(#unused #lead #keyword #name #rest)
        }
        (Entry::Use(usage), Part::Instance(instance)) => {
            let Instance { entries, body, .. } = &**instance;
            let scope = bind(usage, instance, scope, errors);
            write(entries, body, &scope, errors)
        }
        (Entry::Unreadable(tokens), _) => tokens.clone(),
        _ => TokenStream::new(),
    });
    each.collect()
}

/// The scope of a module's text, with the arguments of its `use`.
fn bind<'a>(usage: &Use, instance: &Instance, outer: &Scope<'a>, errors: &mut Errors) -> Scope<'a> {
    let definition = &instance.module.definition;
    let mut scope = Scope {
        module: Some(definition.name.clone()),
        visible: instance.body.visible(),
        types: BTreeMap::new(),
        ..*outer
    };
    let has_all = usage.arguments.len() == definition.parameters.len();
    for (at, Parameter { is_type, name }) in definition.parameters.iter().enumerate() {
        let argument = usage.arguments.get(at).filter(|_| has_all);
        let role = format!("`{name}` of `{}`", definition.signature());
        if *is_type {
            let ty = argument.and_then(|it| type_argument(it, &role, outer, errors));
            scope.types.insert(name_of(name), ty.unwrap_or_else(|| parse_quote!(())));
            continue;
        }
        let given = argument.and_then(|it| name_argument(it, &role, outer, errors));
        let given = given.unwrap_or_else(|| name.clone());
        let known = scope.visible.insert(name_of(name), given.clone());
        if known.is_some_and(|known| name_of(&known) != name_of(&given)) {
            errors.at(name.span(), ambiguity(&name_of(name)));
        }
    }
    scope
}

fn as_name(argument: &Type) -> Option<Ident> {
    syn::parse2(argument.to_token_stream()).ok()
}

fn type_argument(argument: &Type, role: &str, outer: &Scope, errors: &mut Errors) -> Option<Type> {
    let is_primitive = crate::types::is_primitive(argument);
    match as_name(argument).filter(|name| is_variable(name) && !is_primitive) {
        Some(name) if outer.visible.contains_key(&name_of(&name)) => {
            errors.over(argument, format!("{role} is a type, and `{name}` is none; pass a type"));
            None
        }
        _ => {
            let ty = syn::parse2(substitute_types(argument.to_token_stream(), &outer.types));
            ty.map_err(|error| errors.push(error)).ok()
        }
    }
}

fn name_argument(argument: &Type, role: &str, outer: &Scope, errors: &mut Errors) -> Option<Ident> {
    let name = as_name(argument);
    let text = name.as_ref().map(name_of).unwrap_or_default();
    if let Some(found) = outer.visible.get(&text).or(name.as_ref().filter(|_| text == "halt")) {
        return Some(found.clone());
    }
    let advice = match closest(&text, outer.visible.keys().map(String::as_str)) {
        Some(near) if name.is_some() => format!("did you mean `{near}`?"),
        _ => "pass the name of one that is declared".into(),
    };
    let message = match name {
        Some(name) if outer.declared.contains_key(&text) => outer.unseen(&name),
        _ => format!("{role} is a symbol, a rule or a process, and this is none; {advice}"),
    };
    errors.over(argument, message);
    None
}
