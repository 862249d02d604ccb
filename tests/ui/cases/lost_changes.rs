use asm_runtime::asm;

asm! {
    machine Words {
        static text: String;
        dynamic both: (usize, usize) = (0, 0);
        rule main {
            let words = text.split(' ');
            let first = words.next()?;
            let second = words.next()?;
            both := (first.len(), second.len());
        }
    }
}

asm! {
    machine Count {
        dynamic count: Option<u8>;
        rule main { count := { let mut next = count; next? += 1; next }; }
    }
}

fn main() {}
