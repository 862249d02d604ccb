//! Templates, and which symbols they make ask the same queries.

use std::collections::HashMap;

use syn::{Expr, Lit};

use crate::errors::Errors;
use crate::model::{Element, External};
use crate::syntax::{Declaration, Template, plain_name, ungroup};
use crate::tokens::name_of;
use crate::types;

const RESERVED: &str = "the label \"rl\" is reserved: it marks a query's reply location";

pub fn elements(
    declaration: &Declaration,
    template: Option<&Template>,
    errors: &mut Errors,
) -> Vec<Element> {
    let Declaration { name, parameters, .. } = declaration;
    let Some(template) = template else {
        if name_of(name) == "rl" {
            errors.at(name.span(), format!("{RESERVED}; rename this symbol or give it a template"));
        }
        let placeholders = (0..parameters.len()).map(Element::Placeholder);
        return [Element::Label(name_of(name))].into_iter().chain(placeholders).collect();
    };
    let mut elements = Vec::new();
    let mut placed = vec![false; parameters.len()];
    for element in &template.elements {
        let parameter =
            plain_name(element).and_then(|name| parameters.iter().position(|p| p.name == *name));
        match (ungroup(element), parameter) {
            (Expr::Lit(syn::ExprLit { lit: Lit::Str(label), .. }), _) => {
                if label.value() == "rl" {
                    errors.at(label.span(), format!("{RESERVED}; choose another"));
                }
                elements.push(Element::Label(label.value()));
            }
            (_, Some(index)) if placed[index] => {
                errors.over(element, "each parameter stands once in a template; remove this one");
            }
            (_, Some(index)) => {
                placed[index] = true;
                elements.push(Element::Placeholder(index));
            }
            (_, None) => {
                errors.over(element, format!("expected a string label or a parameter of `{name}`"))
            }
        }
    }
    for (index, parameter) in parameters.iter().enumerate().filter(|(index, _)| !placed[*index]) {
        errors
            .at(template.span, format!("add the parameter `{}` to this template", parameter.name));
        elements.push(Element::Placeholder(index));
    }
    elements
}

/// Templates with the same labels in the same places fill to equal tuples, unless the types of
/// their arguments plainly differ. Generated code has `rustc` check that the types then agree.
pub fn classify(externals: &mut [External], errors: &mut Errors) {
    let mut classes: HashMap<Vec<Option<String>>, Vec<usize>> = HashMap::new();
    for id in 0..externals.len() {
        let external = &externals[id];
        let label = |element: &Element| match element {
            Element::Label(label) => Some(label.clone()),
            Element::Placeholder(_) => None,
        };
        let alike = classes.entry(external.template.iter().map(label).collect()).or_default();
        match alike.iter().find(|&&first| !plainly_differ(&externals[first], external)) {
            Some(&first) if externals[first].reply.is_some() == external.reply.is_some() => {
                externals[id].class = first;
            }
            Some(&first) => errors.at(
                external.name.span(),
                format!(
                    "`{}` and `{}` have the same template, but only one is a message; give them \
                     the same reply type or different labels",
                    externals[first].name, external.name,
                ),
            ),
            None => alike.push(id),
        }
    }
}

fn plainly_differ(a: &External, b: &External) -> bool {
    let mut pairs = a.placeholders().zip(b.placeholders());
    pairs.any(|(i, j)| types::plainly_differ(&a.parameters[i].ty, &b.parameters[j].ty))
}
