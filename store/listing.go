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
type listing struct {
	conditions
	table string
	limit int
	// parts each select IDs. The newest of them all are the answer.
	parts []string
}

// by adds the newest rows that have one value in a column, which must have an index that goes on with the ID.
// BETWEEN keeps the planner from reading the table by ID in the hope of meeting enough of them.
func (l *listing) by(column, value string) {
	l.parts = append(l.parts, l.newestBy(column, value))
}

func (l *listing) newestBy(column, value string) string {
	return fmt.Sprintf(`(SELECT id FROM %[1]s WHERE %[2]s BETWEEN %[3]s AND %[3]s AND %[4]s ORDER BY %[2]s DESC, id DESC LIMIT %[5]d)`,
		l.table, column, value, l.all(), l.limit)
}

// byAudience adds the newest of what the user asked for, and of each of their rooms.
func (l *listing) byAudience(a Audience) {
	if a.Everything {
		l.parts = append(l.parts, fmt.Sprintf(`(SELECT id FROM %s WHERE %s ORDER BY id DESC LIMIT %d)`, l.table, l.all(), l.limit))
		return
	}
	l.by("requester", l.arg(a.User))
	l.parts = append(l.parts, fmt.Sprintf(`(SELECT id FROM unnest(%s::text[]) room, LATERAL %s newest)`, l.arg(orEmpty(a.Rooms)), l.newestBy("room_id", "room")))
}

// restrict leaves out what the audience may not see. The subquery has the rooms hashed, where ANY would search them for each row.
func (l *listing) restrict(a Audience, inRooms string) {
	if !a.Everything {
		l.add("(requester = ? OR "+inRooms+" AND room_id IN (SELECT unnest(?::text[])))", a.User, orEmpty(a.Rooms))
	}
}

// query returns the SQL that selects columns of those rows, newest first.
func (l *listing) query(columns string) string {
	return fmt.Sprintf(`SELECT %s FROM %s WHERE id = ANY(ARRAY(SELECT id FROM (%s) parts ORDER BY id DESC LIMIT %d)) ORDER BY id DESC`,
		columns, l.table, strings.Join(l.parts, " UNION "), l.limit)
}
