//! Fills the holes that stand for places.

use super::body::Generator;
use super::order::Event;
use super::scope::{Access, Kind, Root, Scope};
use super::sorts::{Step, Way, paths};

/// How a form uses a place.
struct Usage {
    needs: Access,
    /// What the rest of the form may still do with the place's root.
    leaves: Access,
    is_by_fields: bool,
}

fn usage(sign: &str) -> Usage {
    let (needs, leaves) = match sign {
        "" => (Access::Read, Access::Read),
        "." | "'" => (Access::Read, Access::Change),
        "!" | "&" | "#" => (Access::Change, Access::None),
        "@" => (Access::Change, Access::Read),
        "=" => (Access::Change, Access::Change),
        _ => panic!("no place has the sign {sign}"),
    };
    Usage { needs, leaves, is_by_fields: matches!(sign, "@" | "#") }
}

fn is_projection(text: &str) -> bool {
    text.starts_with(['.', '['])
}

/// Whether `path` suits a use that the text `rest` follows.
fn suits(path: &[&Step], usage: &Usage, rest: &str) -> bool {
    let is_by_fields = path.iter().all(|step| step.way == Way::Field);
    let is_implicit = path.last().is_some_and(|step| step.way == Way::Implicit);
    (is_by_fields || !usage.is_by_fields) && (!is_implicit || is_projection(rest))
}

impl Generator {
    /// The place for the hole `@{sign}{of}`, which `rest` follows. It is borrowed in `scope`.
    pub fn place(&mut self, sign: &str, of: &str, rest: &str, scope: &mut Scope) -> Option<String> {
        let usage = usage(sign);
        let (root, path) = match sign {
            "'" => (symbol(of, scope)?, Vec::new()),
            _ => self.choose_place(of, &usage, rest, scope)?,
        };
        let mut in_index = scope.clone().without_pauses();
        in_index.limit(root.name, Access::None);
        in_index.depth = in_index.depth.min(1);
        let mut text = match root.kind {
            Kind::Symbol => format!("§{}", root.name),
            _ => root.name.to_string(),
        };
        if root.kind == Kind::Reference {
            if sign == "&" && path.is_empty() {
                scope.limit(root.name, usage.leaves);
                return Some(text);
            }
            let next = path.first().map_or(rest, |step| step.text);
            if !next.is_empty() && !is_projection(next) {
                text = format!("*{text}");
            }
        }
        for step in &path {
            text = match step.text {
                "*" => format!("*{text}"),
                suffix => parenthesized(text) + &self.fill(suffix, in_index.clone())?,
            };
        }
        if !rest.starts_with([' ', ',', ')', ';']) {
            text = parenthesized(text);
        }
        self.note_use(root, &path, &usage);
        scope.limit(root.name, usage.leaves);
        Some(if sign == "&" { format!("&mut {text}") } else { text })
    }

    fn choose_place(
        &mut self,
        of: &str,
        usage: &Usage,
        rest: &str,
        scope: &Scope,
    ) -> Option<(Root, Vec<&'static Step>)> {
        let mut candidates = Vec::new();
        for root in scope.roots.iter().filter(|root| root.access >= usage.needs) {
            let mut paths = paths(root.sort, of);
            paths.retain(|path| suits(path, usage, rest));
            // Of two paths the shorter is taken, so that few bodies end in a bad index.
            let drawn = [self.random.choice(&paths), self.random.choice(&paths)];
            let shorter = drawn.into_iter().flatten().min_by_key(|path| path.len());
            candidates.extend(shorter.map(|path| (*root, path.clone())));
        }
        // The innermost name is the likeliest.
        let first = self.random.choice(0..candidates.len())?;
        let second = self.random.choice(0..candidates.len())?;
        Some(candidates.swap_remove(first.max(second)))
    }

    fn note_use(&mut self, root: Root, path: &[&Step], usage: &Usage) {
        self.has_user_deref |=
            ["Stack", "Shelves"].contains(&root.sort) || root.sort.starts_with("Counted");
        let is_changed = usage.needs == Access::Change;
        if root.kind == Kind::Symbol {
            let event = if is_changed { Event::Change } else { Event::Read };
            self.events.push(event(root.name));
        }
        let is_held = usage.leaves != Access::Change;
        if is_changed && is_held && path.iter().any(|step| step.way != Way::Field) {
            self.events.push(Event::Borrow);
        }
    }
}

fn symbol(name: &str, scope: &Scope) -> Option<Root> {
    let root = scope.roots.iter().find(|root| root.name == name)?;
    (root.kind == Kind::Symbol && root.access >= Access::Read).then_some(*root)
}

fn parenthesized(place: String) -> String {
    if place.starts_with('*') { format!("({place})") } else { place }
}
