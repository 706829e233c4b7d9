// Ends every submission. The host writes `sent` with the submission's uploads, so `done` keeps up
// with it only while no submission and no upload has been dropped.

struct Receipt {
    sent: u32,
    done: u32,
}

@group(0) @binding(0) var<storage, read_write> receipt: Receipt;

@compute @workgroup_size(1)
fn acknowledge() {
    if receipt.sent == receipt.done + 1u {
        receipt.done = receipt.sent;
    }
}
