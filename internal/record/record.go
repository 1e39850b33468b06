// Package record is the one home of what we know about resource records: their
// wire layout and canonical form, which of them form an RRSet, and the places
// where miekg/dns would change their data.
//
// Zones hold records as bytes. Going through the types of miekg/dns would cost
// several allocations a record, and would not give all data back as it came.
package record
