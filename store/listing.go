package store

import (
	"fmt"
	"strings"

	"maunium.net/go/mautrix/id"
)

// Audience is who is reading sweeps or the audit log.
type Audience struct {
	// Everything is for operators. Anyone else sees what they asked for, and what happened in Rooms.
	Everything bool
	User       id.UserID
	Rooms      []id.RoomID
}

// listing finds the newest rows of a table that an audience may see, by reading an index and never the whole table.
//
// One room or one bot can have most of a table's rows and none of those wanted, which statistics do not show. So the SQL leaves the
// planner no choice: values and limits are in subqueries, where it cannot see them, and the order is one that only the right index has.
type listing struct {
	conditions
	table    string
	limit    int
	audience Audience
	// floor is the lowest ID to list. The conditions must be true of lower ones, so that a scan ends there and does not go on looking.
	floor int64
	// parts each select IDs. The newest of them all are the answer.
	parts []string
}

// equal is a column and the SQL of its value.
type equal struct{ column, value string }

// is makes an equal of a text.
func (l *listing) is(column string, text any) equal { return equal{column, l.arg(text) + "::text"} }

// newest selects the newest rows by an index of up to two columns that goes on with the ID.
func (l *listing) newest(limit int, index ...equal) string {
	var where, order string
	for i, e := range index {
		// With "=" the column would drop out of the order. ANY keeps the order only in an index's first column, and BETWEEN ends a scan only in the last.
		test := "%[1]s = ANY(ARRAY[(SELECT %[2]s)]) AND "
		if i == len(index)-1 {
			test = "%[1]s BETWEEN (SELECT %[2]s) AND (SELECT %[2]s) AND "
		}
		where, order = where+fmt.Sprintf(test, e.column, e.value), order+e.column+" DESC, "
	}
	// The test of ctid is always true. No index holds it, so none that would need a sort can win by sparing the reads of the table.
	return fmt.Sprintf(`(SELECT id FROM %s WHERE %s%s AND ctid <> '(0,0)' ORDER BY %sid DESC LIMIT (SELECT %d))`, l.table, where, l.all(), order, limit)
}

// read adds the newest rows of an index.
func (l *listing) read(index ...equal) { l.parts = append(l.parts, l.newest(l.limit, index...)) }

// readRooms adds the newest rows of the rooms, by an index that begins with the room. Only a page's worth of rooms can be on the page.
func (l *listing) readRooms(rooms []id.RoomID, then ...equal) {
	index := append([]equal{{"room_id", "room"}}, then...)
	l.parts = append(l.parts, fmt.Sprintf(`(
		SELECT id FROM (SELECT room FROM unnest(%s::text[]) room, LATERAL %s latest WHERE id >= %s ORDER BY id DESC LIMIT %d) rooms, LATERAL %s newest)`,
		l.arg(orEmpty(rooms)), l.newest(1, index...), l.arg(l.floor), l.limit, l.newest(l.limit, index...)))
}

// by adds the newest rows that have one value in a column, which must have an index that goes on with the ID.
func (l *listing) by(column, value string) {
	switch column {
	case "id":
		l.parts = append(l.parts, fmt.Sprintf(`(SELECT id FROM %s WHERE id = %s AND %s)`, l.table, value, l.all()))
	case "state":
		// Other people's sweeps in one state can be any number.
		l.byAudience(l.audience, equal{column, value + "::text"})
	default:
		l.read(equal{column, value + "::text"})
	}
}

// byAudience adds the newest of what the user asked for, and of each of their rooms.
func (l *listing) byAudience(a Audience, then ...equal) {
	if a.Everything {
		l.read(then...)
		return
	}
	l.read(append([]equal{l.is("requester", a.User)}, then...)...)
	l.readRooms(a.Rooms, then...)
}

// restrict leaves out what the audience may not see. The subquery has the rooms hashed, where ANY would search them for each row.
func (l *listing) restrict(a Audience, inRooms string) {
	if l.audience = a; !a.Everything {
		l.add("(requester = ? OR "+inRooms+" AND room_id IN (SELECT unnest(?::text[])))", a.User, orEmpty(a.Rooms))
	}
}

// query returns the SQL that selects columns of those rows, newest first.
func (l *listing) query(columns string) string {
	return fmt.Sprintf(`SELECT %s FROM %s WHERE id = ANY(ARRAY(SELECT id FROM (%s) parts WHERE id >= %s ORDER BY id DESC LIMIT %d)) ORDER BY id DESC`,
		columns, l.table, strings.Join(l.parts, " UNION "), l.arg(l.floor), l.limit)
}
