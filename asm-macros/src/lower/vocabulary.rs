//! Checks the declarations and gives each name its meaning.

use std::collections::{BTreeMap, HashMap, HashSet};

use heck::ToUpperCamelCase;
use proc_macro2::{Ident, Span};
use syn::punctuated::Punctuated;
use syn::{Attribute, Expr, Token, Type, parse_quote, parse_quote_spanned};

use super::templates;
use crate::errors::Errors;
use crate::model::{
    Answerer, External, ExternalId, Name, Process, ProcessId, Processes, Program, Rule, Symbol,
    SymbolId,
};
use crate::syntax::{self, Declaration, DeclarationKind, Machine, unwrap};
use crate::tokens::{canonical_text, generated_at, leaves, name_of};
use crate::types::{arguments_of, inside_option, is_plain, name_of_type};

/// Rust's own traits stop at tuples of this length.
const MAX_TABLE_ARITY: usize = 12;

#[derive(Clone, Copy)]
pub enum Meaning {
    Symbol(SymbolId),
    External(ExternalId),
    /// These two hold the index of the declaration.
    Derived(usize),
    Rule(usize),
    Process(ProcessId),
    Broken,
}

type Vocabulary = BTreeMap<String, (Meaning, Option<usize>)>;

pub fn declare(machine: &Machine, errors: &mut Errors) -> (Program, Vocabulary) {
    let mut declarer = Declarer {
        program: empty_program(machine),
        errors,
        vocabulary: Vocabulary::new(),
        invariants: HashSet::new(),
        events: HashSet::new(),
        query_variants: HashMap::new(),
        event_variants: HashMap::new(),
    };
    for (index, declaration) in machine.declarations.iter().enumerate() {
        declarer.declare(index, declaration);
    }
    let Declarer { mut program, mut vocabulary, .. } = declarer;
    templates::classify(&mut program.externals, errors);
    note_uses_in_inits(&mut program, &vocabulary, errors);
    vocabulary.insert("halt".into(), (Meaning::Symbol(program.symbols.len()), None));
    program.symbols.push(Symbol {
        attributes: vec![parse_quote!(#[doc = " Whether the run is over."])],
        name: Ident::new("halt", Span::call_site()),
        parameters: Vec::new(),
        ty: parse_quote!(::core::primitive::bool),
        is_static: false,
        init: Some(parse_quote!(false)),
    });
    (program, vocabulary)
}

fn empty_program(machine: &Machine) -> Program {
    Program {
        header: machine.header.clone(),
        symbols: Vec::new(),
        externals: Vec::new(),
        functions: Vec::new(),
        nodes: Vec::new(),
        scopes: Vec::new(),
        main: Rule::SKIP,
        has_rule_main: false,
        processes: Processes::default(),
        sections: Vec::new(),
        invariants: Vec::new(),
        delays: BTreeMap::new(),
        routes: BTreeMap::new(),
        methods: Vec::new(),
        threaded: Default::default(),
        counted: HashSet::new(),
        forbidden: HashMap::new(),
        inline_accesses: HashMap::new(),
        times_guards: false,
        names: Vec::new(),
        near_misses: Vec::new(),
        warnings: Vec::new(),
        locked: HashSet::new(),
        stores_closures: false,
        diverges: false,
    }
}

/// The names that are taken so far.
struct Declarer<'a> {
    program: Program,
    errors: &'a mut Errors,
    vocabulary: Vocabulary,
    invariants: HashSet<String>,
    events: HashSet<String>,
    query_variants: HashMap<String, Ident>,
    event_variants: HashMap<String, Ident>,
}

/// The words of an `#[asm(..)]` on a declaration, unless it has any that only a machine takes.
fn options_in(attribute: &Attribute) -> Option<Vec<Ident>> {
    let words = attribute.parse_args_with(Punctuated::<Ident, Token![,]>::parse_terminated).ok()?;
    let are_known = words.iter().all(|word| word == "must_vary" || word == "droppable");
    (are_known && !words.is_empty()).then(|| words.into_iter().collect())
}

impl Declarer<'_> {
    fn declare(&mut self, index: usize, declaration: &Declaration) {
        check_parameters(declaration, self.errors);
        let Declaration { attributes, name, kind, .. } = declaration;
        let (options, attributes): (Vec<_>, Vec<_>) =
            attributes.iter().cloned().partition(|it| it.path().is_ident("asm"));
        self.check_options(&options, kind);
        if !self.take_name(declaration) {
            return;
        }
        let meaning = match kind {
            DeclarationKind::Static { ty, init } | DeclarationKind::Dynamic { ty, init } => {
                let symbol = symbol(declaration, ty, init.as_ref(), self.errors);
                self.program.symbols.push(Symbol { attributes: attributes.clone(), ..symbol });
                Meaning::Symbol(self.program.symbols.len() - 1)
            }
            DeclarationKind::External { .. }
            | DeclarationKind::Timer(_)
            | DeclarationKind::Clock
            | DeclarationKind::Link { .. } => {
                let words: Vec<_> = options.iter().filter_map(options_in).flatten().collect();
                self.external(declaration, &attributes, &words)
            }
            DeclarationKind::Derived { .. } => Meaning::Derived(index),
            DeclarationKind::Rule(_) => Meaning::Rule(index),
            DeclarationKind::Process(process) => {
                self.process((index, declaration), process, &attributes);
                if process.is_event {
                    return;
                }
                Meaning::Process(self.program.processes.list.len() - 1)
            }
            DeclarationKind::Broken => Meaning::Broken,
            DeclarationKind::Invariant(_) => return,
        };
        let text = name_of(name);
        let uses = if text == "main" { vec![Span::call_site()] } else { Vec::new() };
        self.program.names.push(Name {
            declaration: name.clone(),
            attributes,
            is_local: false,
            uses,
        });
        self.vocabulary.insert(text, (meaning, Some(self.program.names.len() - 1)));
    }

    fn check_options(&mut self, options: &[Attribute], kind: &DeclarationKind) {
        for attribute in options {
            let Some(words) = options_in(attribute) else {
                self.errors
                    .over(attribute, "this attribute goes on the machine, not on a declaration");
                continue;
            };
            if !kind.is_query() {
                self.errors.over(attribute, format!("`{}` goes on an `external` symbol", words[0]));
            }
        }
    }

    /// Says whether the name was free.
    fn take_name(&mut self, Declaration { name, kind, .. }: &Declaration) -> bool {
        let text = name_of(name);
        let is_new = match kind {
            DeclarationKind::Invariant(_) => self.invariants.insert(text),
            // Nothing in the machine names an event, so a symbol may have the same name.
            DeclarationKind::Process(process) if process.is_event => self.events.insert(text),
            _ if text == "halt" || text == "undef" => {
                self.errors.at(
                    name.span(),
                    format!("`{text}` is built in; remove or rename this declaration"),
                );
                return false;
            }
            _ => !self.vocabulary.contains_key(&text),
        };
        if !is_new && !matches!(kind, DeclarationKind::Broken) {
            self.errors.at(name.span(), format!("`{name}` is declared twice; rename one of them"));
        }
        is_new
    }

    fn external(
        &mut self,
        declaration: &Declaration,
        attributes: &[Attribute],
        options: &[Ident],
    ) -> Meaning {
        let Declaration { name, parameters, kind, .. } = declaration;
        let span = generated_at(name.span());
        let (answerer, reply, template) = match kind {
            DeclarationKind::External { ty, template } => (Answerer::Service, ty.clone(), template),
            DeclarationKind::Clock => {
                (Answerer::Clock, Some(parse_quote_spanned!(span=> ::std::time::SystemTime)), &None)
            }
            DeclarationKind::Link { ty, .. } => {
                ty.iter().for_each(|ty| check_link_type(ty, self.errors));
                (Answerer::Link, ty.clone(), &None)
            }
            _ => (Answerer::Timer, None, &None),
        };
        let Some(variant) = variant(name, &mut self.query_variants, self.errors) else {
            return Meaning::Broken;
        };
        let id = self.program.externals.len();
        self.program.externals.push(External {
            attributes: attributes.to_vec(),
            name: name.clone(),
            variant,
            parameters: parameters.clone(),
            reply,
            template: templates::elements(declaration, template.as_ref(), self.errors),
            class: id,
            must_vary: options.iter().any(|word| word == "must_vary"),
            is_droppable: answerer == Answerer::Clock
                || options.iter().any(|word| word == "droppable"),
            answerer,
        });
        Meaning::External(id)
    }

    fn process(
        &mut self,
        (index, declaration): (usize, &Declaration),
        process: &syntax::Process,
        attributes: &[Attribute],
    ) {
        let Declaration { name, parameters, .. } = declaration;
        let event = process
            .is_event
            .then(|| variant(name, &mut self.event_variants, self.errors))
            .flatten();
        self.program.processes.list.push(Process {
            declaration: index,
            attributes: attributes.to_vec(),
            name: name.clone(),
            parameters: parameters.clone(),
            result: process.result.clone(),
            is_started: event.is_some(),
            hands_on_result: event.is_some() && process.result.is_some(),
            event,
            root: None,
        });
    }
}

fn check_parameters(Declaration { parameters, kind, .. }: &Declaration, errors: &mut Errors) {
    let mut seen = HashSet::new();
    let is_dense = parameters.iter().any(|parameter| parameter.range.is_some());
    for parameter in parameters {
        let name = &parameter.name;
        if !seen.insert(name_of(name)) {
            errors
                .at(name.span(), format!("two parameters are named `{name}`; rename one of them"));
        }
        if parameter.is_mutable && !matches!(kind, DeclarationKind::Process { .. }) {
            errors.at(name.span(), "only a parameter of a process can be `mut`");
        }
        match (kind, &parameter.range) {
            (DeclarationKind::Static { init: None, .. }, _)
            | (DeclarationKind::Static { .. }, None) => {
                return errors.at(
                    name.span(),
                    "a static table needs a range for each parameter and a value, as in `static f(k: K in items): T = term;`",
                );
            }
            (DeclarationKind::Invariant(_), _) => {
                return errors
                    .at(name.span(), "an invariant has no parameters; use `all(range, |i| ..)`");
            }
            (DeclarationKind::Dynamic { .. } | DeclarationKind::Static { .. }, Some(range))
                if !is_bounded(range) =>
            {
                errors.over(range, "expected a range with both ends, such as `0..n` or `1..=n`");
            }
            (DeclarationKind::Dynamic { .. }, None) if is_dense => errors.at(
                name.span(),
                "give every parameter a range for a dense table, or none for a sparse one",
            ),
            (DeclarationKind::Dynamic { .. } | DeclarationKind::Static { .. }, _) | (_, None) => {}
            (_, Some(range)) => errors.over(range, "only a table's parameter has a range"),
        }
    }
}

/// `rustc` refuses any other type that is no `Result`, but says so several times.
fn check_link_type(ty: &Type, errors: &mut Errors) {
    if is_plain(ty) {
        let value = arguments_of(ty)
            .into_iter()
            .next()
            .filter(|_| name_of_type(ty).is_some_and(|it| it == "Result"));
        let value = canonical_text(value.unwrap_or(ty));
        errors.over(ty, format!("a link can fail; write `Result<{value}, LinkError>`, or no type if its answer is not wanted"));
    }
}

fn is_bounded(range: &Expr) -> bool {
    !matches!(unwrap(range), Expr::Range(range) if range.start.is_none() || range.end.is_none())
}

fn symbol(
    declaration: &Declaration,
    ty: &Type,
    init: Option<&Expr>,
    errors: &mut Errors,
) -> Symbol {
    let name = &declaration.name;
    let is_static = matches!(declaration.kind, DeclarationKind::Static { .. });
    let mut parameters =
        if is_static && init.is_none() { Vec::new() } else { declaration.parameters.clone() };
    if let Some(extra) = parameters.get(MAX_TABLE_ARITY) {
        let message =
            format!("a table has at most {MAX_TABLE_ARITY} parameters; group some in a struct");
        errors.at(extra.name.span(), message);
        parameters.truncate(MAX_TABLE_ARITY);
    }
    if !parameters.iter().all(|parameter| parameter.range.as_ref().is_some_and(is_bounded)) {
        parameters.iter_mut().for_each(|parameter| parameter.range = None);
    }
    if !is_static && init.is_none() && inside_option(ty).is_none() {
        let message =
            format!("`{name}` needs an initial value: add `= ..`, or make it an `Option`");
        errors.at(name.span(), message);
    }
    let name = name.clone();
    let ty = ty.clone();
    let init = init.cloned();
    Symbol { attributes: Vec::new(), name, parameters, ty, is_static, init }
}

fn variant(name: &Ident, taken: &mut HashMap<String, Ident>, errors: &mut Errors) -> Option<Ident> {
    let text = name_of(name).to_upper_camel_case();
    let problem = match (syn::parse_str::<Ident>(&text), taken.get(&text)) {
        (Ok(mut variant), None) => {
            taken.insert(text, name.clone());
            variant.set_span(generated_at(name.span()));
            return Some(variant);
        }
        (Ok(_), Some(other)) => format!("`{other}` and `{name}` both give the variant `{text}`"),
        (Err(_), _) => format!("`{name}` gives `{text}`, which cannot name a variant"),
    };
    errors.at(name.span(), format!("{problem}; rename this symbol"));
    None
}

/// Initial values are plain Rust, so uses of a static are found by name alone.
fn note_uses_in_inits(program: &mut Program, vocabulary: &Vocabulary, errors: &mut Errors) {
    for symbol in &program.symbols {
        let ranges = symbol.parameters.iter().filter_map(|parameter| parameter.range.as_ref());
        for expr in symbol.init.iter().chain(ranges) {
            if let Some(name) = crate::syntax::plain_name(expr) {
                let is_parameter =
                    symbol.parameters.iter().any(|parameter| parameter.name == *name);
                match vocabulary.get(&name_of(name)) {
                    _ if is_parameter && !symbol.has_domain() => errors.at(
                        name.span(),
                        "a sparse table has one initial value for all keys; give its parameters ranges",
                    ),
                    Some((Meaning::Symbol(id), _)) if program.symbols[*id].is_static => {}
                    Some(_) if !is_parameter => errors.at(name.span(), "an initial value can use only static symbols"),
                    _ => {}
                }
            }
            for name in leaves(expr).iter().flat_map(syntax::names_in) {
                if let Some(&(Meaning::Symbol(id), Some(anchor))) = vocabulary.get(&name_of(&name))
                {
                    if program.symbols[id].is_static {
                        program.names[anchor].uses.push(name.span());
                    }
                }
            }
        }
    }
}
