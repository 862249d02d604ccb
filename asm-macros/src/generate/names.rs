//! Stand-ins for the names that leave no Rust item behind, so that `rustc` warns of an unused one
//! and an editor finds the declaration from a use.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};

use super::attributes::lint_levels;
use super::context::Context;
use crate::model::{Name, Warning};

impl Context<'_> {
    pub(super) fn names(self) -> TokenStream {
        let names = self.program.names.iter().map(|name| self.stand_in(name));
        names.chain(self.program.warnings.iter().map(warning)).collect()
    }

    fn stand_in(self, Name { declaration, attributes, is_local, uses }: &Name) -> TokenStream {
        // The uses of a field or a variant lead to it already.
        let fields = self.program.symbols.iter().map(|symbol| &symbol.name);
        let mut items = fields.chain(self.program.externals.iter().map(|external| &external.name));
        if !is_local
            && !uses.is_empty()
            && (declaration == "main" || items.any(|name| name == declaration))
        {
            return TokenStream::new();
        }
        let uses = uses.iter().map(|span| {
            let mut name = declaration.clone();
            name.set_span(declaration.span().located_at(*span));
            name
        });
        let declared = if *is_local {
            quote!(let #declaration = ();)
        } else {
            let lints = lint_levels(attributes);
            quote_spanned!(declaration.span()=> #lints const fn #declaration() {})
        };
        quote!(const _: () = { #declared #(let _ = &#uses;)* };)
    }
}

/// Stable Rust lets a macro warn only by using something deprecated.
fn warning(Warning { span, name, message }: &Warning) -> TokenStream {
    let name = proc_macro2::Ident::new(name, *span);
    quote!(const _: () = { #[deprecated(note = #message)] const fn #name() {} #name() };)
}
