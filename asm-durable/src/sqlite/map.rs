//! The hash map of the writer.

use std::collections::HashMap;

use hashlink::DefaultHashBuilder;

/// The standard hash would take a tenth of the writer's time. This one is also seeded at random.
pub type Map<K, V> = HashMap<K, V, DefaultHashBuilder>;
