use asm_runtime::{Machine, asm};

#[derive(Clone, Debug)]
struct Receipt;

#[derive(Clone, PartialEq)]
struct Secret;

asm! {
    machine Scalar {
        dynamic receipt: Receipt = Receipt;
        rule main { receipt := Receipt; receipt := Receipt; }
    }
}

asm! {
    machine Table {
        dynamic receipts(k: u8): Option<Receipt>;
        rule main { forall k in 0..2 { receipts(k) := Receipt; } }
    }
}

asm! {
    machine Query {
        external send(secret: Secret);
        rule main { issue send(Secret); }
    }
}

fn main() {
    Machine::new(Scalar::new()).run().unwrap();
    Machine::new(Table::new()).run().unwrap();
    Machine::new(Query::new()).run().unwrap();
}
