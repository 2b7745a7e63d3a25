from support.tables import read as read
