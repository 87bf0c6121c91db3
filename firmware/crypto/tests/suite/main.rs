mod openssl;
mod ring;

#[test]
fn known_answers_hold() {
    assert_eq!(eesmr_crypto::known_answers::run(), Ok(()));
}
