#!/bin/sh
# Make an authority, and one certificate for the scheduler, the workers and the client. They last 90 days.
set -eu
umask 077
mkdir -p "${1:?usage: certificates.sh FOLDER}"
cd "$1"

cat > openssl.cnf <<CONFIG
[req]
distinguished_name = name
[name]
[authority]
basicConstraints = critical, CA:true
keyUsage = critical, keyCertSign
subjectKeyIdentifier = hash
[member]
authorityKeyIdentifier = keyid
extendedKeyUsage = serverAuth, clientAuth
CONFIG

openssl ecparam -genkey -name prime256v1 -noout -out authority.key
openssl ecparam -genkey -name prime256v1 -noout -out member.key
openssl req -config openssl.cnf -new -x509 -extensions authority -days 90 -key authority.key \
    -subj "/CN=mcqueue authority" -out authority.pem
openssl req -config openssl.cnf -new -key member.key -subj "/CN=mcqueue member" |
    openssl x509 -req -extfile openssl.cnf -extensions member -days 90 -CA authority.pem -CAkey authority.key \
        -set_serial 1 -out member.pem
rm authority.key openssl.cnf # so that nothing else can ever be signed
